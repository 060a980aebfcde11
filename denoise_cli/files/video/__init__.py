"""Video, through PyAV. Frames stay in their own planes and depth, and all other streams are copied."""
