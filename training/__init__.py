"""From clean pictures to shipped weights. docs/training.md explains it. None of it is installed."""
