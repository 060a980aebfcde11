"""PDF. Its images are the frames, and the output is the same document with new images."""
