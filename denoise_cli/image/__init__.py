"""Arrays as pictures: levels, filters, windows, metrics and synthetic noise."""
