"""C libraries hand freed memory back to the system, so each iteration's arrays would fault in afresh."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module

import numpy as np

from denoise_cli.kernels import compiled

M_TRIM_THRESHOLD, M_TOP_PAD, M_MMAP_THRESHOLD = -1, -2, -3
MEGABYTE = 1 << 20
# glibc can be told to keep large blocks. The Windows heap cannot.
NEEDS_BLOCK_CACHE = sys.platform == "win32"


@contextmanager
def block_cache() -> Iterator[None]:
    """Where it is needed and compiled, this thread's new arrays take their memory from our own cache."""
    with ExitStack() as undo:
        if NEEDS_BLOCK_CACHE and (native := compiled()):
            api = import_module("numpy._core._multiarray_umath")._ARRAY_API
            if before := native.set_allocator(api, native.block_cache):
                undo.callback(native.set_allocator, api, before)
        yield


@contextmanager
def reusing_freed_blocks() -> Iterator[None]:
    # Freeing one large block, never touched, raises the size up to which glibc reuses blocks.
    np.empty(31 * MEGABYTE, np.uint8)
    with block_cache():
        yield


def keep_thread_heaps() -> None:
    """Also keep each thread's heap between tiles. This is for good, so it is for the command, not the API."""
    import ctypes

    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for setting, megabytes in ((M_MMAP_THRESHOLD, 32), (M_TOP_PAD, 64), (M_TRIM_THRESHOLD, 128)):
            mallopt(setting, megabytes * MEGABYTE)
