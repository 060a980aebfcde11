"""What a detector is given, and what several of them do with it."""

from collections.abc import Callable
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import local_mean
from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array


class Ruling(Enum):
    """On whether there is noise at all."""

    CLEAN = auto()
    UNSURE = auto()
    NOISY = auto()


class Scene(NamedTuple):
    image: Array
    """(height, width, channels), with stand-ins at the ignored samples."""
    ignored: Array | None = None
    jobs: int | None = None
    progress: Callable[[int, int], None] = lambda done, parts: None
    """For slow detectors: called with the parts done and the parts in all."""


def working_planes(rows: Array, scale: Range) -> Array:
    """(channels, height, width) on the working scale, with a plausible value for each NaN and infinity."""
    planes = scale.to_grey(rows.transpose(2, 0, 1))
    if rows.dtype.kind == "f":
        for plane, finite in zip(planes, np.isfinite(rows).transpose(2, 0, 1), strict=True):
            if not finite.all():
                np.copyto(plane, local_mean(plane, finite, 2.0), where=~finite)
    return planes


def of_polarity(mask: Array, residual: Array, only: str | None) -> Array:
    return mask if only is None else np.asarray(mask & (residual > 0 if only == "salt" else residual < 0))
