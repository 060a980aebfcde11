"""Plain arrays of any number of axes as frames, for the formats that store such arrays."""

import math
import re
from typing import NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.files.frame import Details, Frame, split_alpha
from denoise_cli.runtime.arrays import Array

MOST_CHANNELS = 4
MOST_LISTED = 12
NOT_SCIENCE = re.compile(
    r"(^|[^A-Z])(I?VAR\w*|INVVAR|ERR\w*|SIG|SIGMA|STAT|STD\w*|RMS\w*|NOISE|UNC\w*|WHT|WGT|WEIGHTS?|"
    r"DQ|\w+DQ|QUAL\w*|FLAGS?|\w*MASK|MSK|BPM)($|[^A-Z])"
)
"""The names, in capitals, of arrays that describe an image rather than being one."""


class Layout(NamedTuple):
    """The last two axes are a frame's height and width, unless the very last is short enough to be
    channels."""

    leading: tuple[int, ...]
    frame: tuple[int, ...]
    frames_last: bool = False
    """Whether the one axis that counts the frames is stored after theirs."""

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

    def doubts(self, alpha_channel: bool | None) -> tuple[str, ...]:
        """A plain array cannot say what its channels mean."""
        if alpha_channel is not None or self.frame[2:] not in ((2,), (4,)):
            return ()
        return (
            f"the last of its {self.frame[2]} channels was taken for alpha and left alone; "
            "pass --no-alpha-channel if it is data, or --alpha-channel if it is alpha",
        )


def native(samples: Array) -> Array:
    return samples.astype(samples.dtype.newbyteorder("="), copy=False)


def frame_of(samples: Array, details: Details, alpha_channel: bool | None) -> Frame:
    pixels = np.atleast_3d(native(samples))
    return (
        Frame(pixels, native=details)
        if alpha_channel is False
        else Frame(*split_alpha(pixels), native=details)
    )


def samples_of(frame: Frame, layout: Layout, dtype: np.dtype[np.generic]) -> Array:
    pixels = frame.pixels
    if (
        pixels.shape[:2] != layout.frame[:2]
        or pixels.size != math.prod(layout.frame)
        or pixels.dtype.name != dtype.name
    ):
        raise DenoiseError("one array cannot hold frames of different sizes or types; use .tif")
    return np.ascontiguousarray(pixels.reshape(layout.frame), dtype)
