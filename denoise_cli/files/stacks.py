"""Plain arrays of any number of axes as frames, for the formats that store such arrays."""

import math
from typing import NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.files.frame import Frame, split_alpha
from denoise_cli.runtime.arrays import Array

MOST_CHANNELS = 4


class Layout(NamedTuple):
    """The last two axes are a frame's height and width, unless the very last is short enough to be
    channels."""

    leading: tuple[int, ...]
    frame: tuple[int, ...]

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Layout":
        cut = -3 if len(shape) > 2 and shape[-1] <= MOST_CHANNELS else -2
        return cls(shape[:cut], shape[cut:])

    @classmethod
    def for_frames(cls, first: Frame, length: int) -> "Layout":
        shape = first.pixels.shape
        if shape[2] > MOST_CHANNELS:
            raise DenoiseError(f"{shape[2]} channels would be read back as a stack; use .tif")
        return cls((length,) * (length > 1), shape if shape[2] > 1 else shape[:2])

    @property
    def length(self) -> int:
        return math.prod(self.leading)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.leading + self.frame


def native(samples: Array) -> Array:
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def frame_of(samples: Array, details: object, nodata: float | None = None) -> Frame:
    return Frame(*split_alpha(np.atleast_3d(native(samples))), nodata=nodata, native=details)


def samples_of(frame: Frame, layout: Layout, dtype: np.dtype[np.generic]) -> Array:
    pixels = frame.pixels
    if (
        pixels.shape[:2] != layout.frame[:2]
        or pixels.size != math.prod(layout.frame)
        or pixels.dtype.name != dtype.name
    ):
        raise DenoiseError("one array cannot hold frames of different sizes or types; use .tif")
    return np.ascontiguousarray(pixels.reshape(layout.frame), dtype)
