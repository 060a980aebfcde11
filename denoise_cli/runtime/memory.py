"""glibc hands freed memory back to the system, so each iteration's arrays would fault in afresh."""

import sys

import numpy as np

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3
MEGABYTE = 1 << 20


def reuse_freed_blocks() -> None:
    """Freeing one large block, never touched, raises the size up to which glibc reuses blocks."""
    np.empty(31 * MEGABYTE, np.uint8)


def keep_thread_heaps() -> None:
    """Also keep each thread's heap between tiles. This is for good, so it is for the command, not the API."""
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, megabytes in ((M_MMAP_THRESHOLD, 32), (M_TOP_PAD, 64), (M_TRIM_THRESHOLD, 128)):
            mallopt(setting, megabytes * MEGABYTE)
