"""A small network that finds impulses of any value, however smeared. `detector.py` is the way in."""
