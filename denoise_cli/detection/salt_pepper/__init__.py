"""Impulses that hold exactly the ends of the range. `detector.py` is the way in."""
