"""The networks in PyTorch. The package runs the same layers without it."""
