"""What makes the weights that the package ships. See docs/detector.md."""
