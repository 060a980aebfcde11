"""From an array to the mask of its noisy samples."""
