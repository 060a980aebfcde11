"""Unconstrained minimisation: one loop, many direction rules. It knows nothing of images."""
