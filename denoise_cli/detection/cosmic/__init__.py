"""Cosmic rays. `detector.py` is the way in."""
