"""The one thing that passes from detection to restoration."""

from typing import NamedTuple

from denoise_cli.runtime.arrays import Array


class Findings(NamedTuple):
    mask: Array
    """Shaped like the image: true at the samples to restore."""
    noise: str | None = None
    """The kind of noise that was found."""
