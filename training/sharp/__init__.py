"""Fits the classifier of hot pixels and cosmic rays."""
