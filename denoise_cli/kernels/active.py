"""The kernels in use. Both sets have the signatures of the twins."""

from importlib import import_module
from typing import TYPE_CHECKING

from denoise_cli.kernels import compiled

if TYPE_CHECKING:
    from denoise_cli.kernels import twins as kernels
else:
    kernels = compiled() or import_module("denoise_cli.kernels.twins")

__all__ = ["kernels"]
