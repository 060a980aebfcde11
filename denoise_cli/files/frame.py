"""One picture of a file, with all that must come out again beside its pixels."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.errors import DenoiseError

DEFAULT_MILLISECONDS = 100


@dataclass(frozen=True)
class Metadata:
    """What can travel between formats."""

    icc: bytes | None = None
    exif: bytes | None = None
    xmp: bytes | None = None
    dpi: tuple[float, float] | None = None
    gamma: float | None = None
    text: dict[str, str] = field(default_factory=dict)
    plays: int = 0
    """How often an animation runs; 0 is for ever."""


@dataclass(frozen=True, eq=False)
class Frame:
    colour: Array
    """(height, width, channels), without alpha. A palette has been looked up."""
    alpha: Array | None = None
    """(height, width, channels): alpha and any other samples that are only carried through."""
    space: str = "plain"
    """plain (grey or RGB), cmyk, or other."""
    top: int | None = None
    """The highest value the file can store, if below 255. The pixels are then stretched to 0..255."""
    inverted: bool = False
    """Whether the lowest value is white."""
    key: tuple[int, ...] | None = None
    """The colour that stands for transparent."""
    palette: Array | None = None
    """Rows of colour and alpha, as the pixels have them."""
    milliseconds: float | None = None
    metadata: Metadata = field(default_factory=Metadata)
    native: object = None
    """Details that only the writer of the same format understands."""

    @property
    def pixels(self) -> Array:
        return self.colour if self.alpha is None else np.concatenate([self.colour, self.alpha], axis=2)

    @property
    def delay(self) -> float:
        """How long an animation shows it, in milliseconds."""
        return DEFAULT_MILLISECONDS if self.milliseconds is None else self.milliseconds

    @property
    def keyed(self) -> Array | None:
        """(height, width, 1): true at the pixels that the key makes transparent."""
        return None if self.key is None else np.asarray((self.colour == self.key).all(axis=2, keepdims=True))

    def with_colour(self, colour: Array) -> "Frame":
        """With new values, rounded to ones the file can store. No pixel changes its transparency."""
        if self.top:
            colour = stretch(shrink(colour, self.top), self.top)
        if self.key is not None and (keyed := self.keyed) is not None:
            colour = np.where(keyed, self.colour, colour)
            step = 255 // (self.top or 255)
            clash = (colour == self.key).all(axis=2) & ~keyed[..., 0]
            colour[clash, 0] = self.key[0] + (-step if self.key[0] else step)
        return replace(self, colour=colour)

    def upright(self) -> "Frame":
        """With the lowest value black."""
        if not self.inverted:
            return self
        colour = 1 - self.colour if self.colour.dtype.kind == "f" else ~self.colour
        return replace(self, colour=colour, inverted=False)

    def with_key_as_alpha(self) -> "Frame":
        if (keyed := self.keyed) is None:
            return self
        alpha = np.where(keyed, 0, np.iinfo(self.colour.dtype).max).astype(self.colour.dtype)
        return replace(self, alpha=alpha, key=None, top=None)


def split_alpha(pixels: Array) -> tuple[Array, Array | None]:
    """For formats in which the last of two or four channels is alpha."""
    return (pixels[..., :-1], pixels[..., -1:]) if pixels.shape[2] in (2, 4) else (pixels, None)


def stretch(values: Array, top: int) -> Array:
    return ((values.astype(np.uint16) * 255 + top // 2) // top).astype(np.uint8)


def shrink(values: Array, top: int) -> Array:
    return ((values.astype(np.uint16) * top + 127) // 255).astype(np.uint8)


def check_size(width: int, height: int, max_pixels: int, channels: int = 1) -> None:
    if min(width, height, channels) < 1:
        raise DenoiseError("the image has no pixels")
    # A pixel of many channels counts as several.
    if (pixels := width * height * -(-channels // 4)) > max_pixels:
        raise DenoiseError(
            f"{width}x{height} is over the limit of {max_pixels:,} pixels; pass --max-pixels {pixels}"
        )


class Decoded(NamedTuple):
    """An opened file. Frames are decoded as they are asked for."""

    length: int
    frames: Iterator[Frame]
    lossy: bool = False
    left_out: str = ""
    """Pictures in the file that are not among the frames."""


class Encoder(Protocol):
    def add(self, frame: Frame) -> None: ...

    def finish(self) -> None: ...
