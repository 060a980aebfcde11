"""The default: decide what noise an image has, if any. `detector.py` is the way in."""
