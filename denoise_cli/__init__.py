"""Remove impulse noise and leave every other pixel as it was. Only the names exported here are public."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from denoise_cli.api import add_noise, detect, restore, restore_frames
    from denoise_cli.errors import DenoiseError
    from denoise_cli.image.metrics import psnr, ssim
    from denoise_cli.optimize.state import State
    from denoise_cli.pipeline import Result
    from denoise_cli.restoration.history import Iteration

__version__ = "0.1.0"
__all__ = [
    "DenoiseError",
    "Iteration",
    "Result",
    "State",
    "add_noise",
    "detect",
    "psnr",
    "restore",
    "restore_frames",
    "ssim",
]

# Loaded on first use, so that `denoise --help` does not pay for NumPy.
_HOMES = {
    "DenoiseError": "errors",
    "Iteration": "restoration.history",
    "Result": "pipeline",
    "State": "optimize.state",
    "psnr": "image.metrics",
    "ssim": "image.metrics",
}

if not TYPE_CHECKING:

    def __getattr__(name):
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES.get(name, 'api')}"), name)

    def __dir__():
        return [*__all__, "__version__"]
