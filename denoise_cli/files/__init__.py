"""Bytes to pixels and metadata, and back. It knows nothing of noise."""
