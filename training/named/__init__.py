"""Scores the named detectors, and refits the constants of those that work by rules."""
