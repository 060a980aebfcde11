"""From an image and a mask to objectives over the vector of noisy samples."""
