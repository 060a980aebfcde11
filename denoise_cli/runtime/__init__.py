"""Threads, memory, lazy imports and the array type. Nothing here knows of images."""
