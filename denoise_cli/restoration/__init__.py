"""Phase 2: from an image and its findings to restored samples."""
