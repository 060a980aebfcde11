"""Building the package: its backend, its compilers, and wheels for other systems."""
