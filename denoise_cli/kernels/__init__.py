"""The hot loops: in C where a compiler built them, otherwise their NumPy twins."""

import os
from importlib import import_module
from types import ModuleType


def turned_off() -> bool:
    return os.environ.get("DENOISE_KERNELS", "").lower() == "numpy"


def compiled() -> ModuleType | None:
    """The C extension, unless it was not built or DENOISE_KERNELS=numpy turns it off."""
    if turned_off():
        return None
    try:
        return import_module("denoise_cli.kernels._native")
    except ImportError:
        return None
