"""Dirt and dropouts that last one frame. `detector.py` is the way in."""
