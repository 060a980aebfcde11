"""What each network is shown of a trial, and what it should answer. PyTorch is not needed."""
