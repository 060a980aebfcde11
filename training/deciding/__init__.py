"""Fitting and scoring the classifier that decides whether, where and which noise there is."""
