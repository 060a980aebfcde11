"""Phase 1: from an array to findings. `table.py` lists the detectors."""
