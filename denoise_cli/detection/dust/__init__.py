"""Dust, hairs, scratches and cracks on scanned film and prints."""
