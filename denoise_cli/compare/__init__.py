"""Solver races."""
