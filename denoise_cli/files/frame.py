"""One picture of a file, with all that must come out again beside its pixels."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal, Protocol

import numpy as np

from denoise_cli.runtime.arrays import Array, equal_to

DEFAULT_MILLISECONDS = 100
INCHES_PER_METRE = 39.3701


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


class Details(Protocol):
    """What only the writer of the same format understands."""

    def facts(self) -> Iterable[tuple[str, object]]:
        """All of it that a new file must keep, each under a name for the user."""


@dataclass(frozen=True, eq=False)
class Frame:
    colour: Array
    """(height, width, channels), without alpha. A palette has been looked up."""
    alpha: Array | None = None
    """(height, width, channels): alpha and any other samples that are only carried through."""
    alpha_kind: Literal["straight", "premultiplied", "other"] = "straight"
    space: str = "plain"
    """plain (grey or RGB), cmyk, or other."""
    top: int | None = None
    """The highest value the file can store, if below 255. The pixels are then stretched to 0..255."""
    ceiling: int | None = None
    """The value that stands for white, if between 255 and the type's limit. The pixels are as stored."""
    inverted: bool = False
    """Whether the lowest value is white."""
    key: tuple[int, ...] | None = None
    """The colour that stands for transparent."""
    nodata: float | None = None
    """The stored value that the file declares to mean "no reading"."""
    invalid: Array | None = None
    """True where a validity mask, or a further nodata value, says that there is no reading. It broadcasts."""
    infrared: Array | None = None
    """(height, width, 1): a film scanner's infrared plane, if it has a page of its own."""
    is_thumbnail: bool = False
    """Whether it is a reduced copy of an earlier frame."""
    palette: Array | None = None
    """Rows of colour and alpha, as the pixels have them."""
    indices: Array | None = None
    """(height, width): each pixel's place in the palette when it was read."""
    display_table: Array | None = None
    """(256, 3): the false colours in which 8-bit measurements are shown."""
    chroma: Array | None = None
    """(height, width, 2), perhaps smaller than `colour`, which is then a video's brightness."""
    is_interlaced: bool = False
    milliseconds: float | None = None
    metadata: Metadata = field(default_factory=Metadata)
    native: Details | None = None

    @property
    def pixels(self) -> Array:
        return self.colour if self.alpha is None else np.concatenate([self.colour, self.alpha], axis=2)

    @property
    def possible_infrared(self) -> Array | None:
        """That page, or else the first extra channel, which is where VueScan puts the plane."""
        return self.alpha[..., :1] if self.infrared is None and self.alpha is not None else self.infrared

    @property
    def delay(self) -> float:
        """How long an animation shows it, in milliseconds."""
        return DEFAULT_MILLISECONDS if self.milliseconds is None else self.milliseconds

    @property
    def keyed(self) -> Array | None:
        """(height, width, 1): true at the pixels that the key makes transparent."""
        return None if self.key is None else np.asarray((self.colour == self.key).all(axis=2, keepdims=True))

    @property
    def without_reading(self) -> Array | None:
        """True at the samples that hold `nodata`; it broadcasts against `colour`."""
        if self.nodata is None:
            return None
        return equal_to(self.colour if self.indices is None else self.indices[..., None], self.nodata)

    @cached_property
    def protected(self) -> Array | None:
        """Shaped like `colour`: the samples that are no part of the picture, if there are any."""
        parts = [part for part in (self.keyed, self.without_reading, self.invalid) if part is not None]
        if not any(part.any() for part in parts):
            return None
        return np.asarray(np.any([np.broadcast_to(part, self.colour.shape) for part in parts], axis=0))

    def upright(self) -> "Frame":
        """With the lowest value black."""
        if not self.inverted:
            return self
        white = 1 if self.colour.dtype.kind == "f" else self.ceiling
        return replace(self, colour=white - self.colour if white else ~self.colour, inverted=False)

    def as_shown(self) -> "Frame":
        """For formats that know only upright colours and straight alpha."""
        frame = self.upright()
        if frame.display_table is not None:
            indices, table = frame.colour[..., 0], frame.display_table
            return replace(frame, colour=table[indices], palette=table, indices=indices, display_table=None)
        if frame.alpha is None or frame.alpha_kind != "premultiplied":
            return frame
        opaque, kind = frame.ceiling or np.iinfo(frame.colour.dtype).max, frame.colour.dtype
        straight = np.rint(frame.colour * (np.float32(opaque) / np.maximum(frame.alpha[..., :1], 1)))
        return replace(frame, colour=np.minimum(straight, opaque).astype(kind), alpha_kind="straight")

    def with_key_as_alpha(self) -> "Frame":
        if (keyed := self.keyed) is None:
            return self
        alpha = np.where(keyed, 0, np.iinfo(self.colour.dtype).max).astype(self.colour.dtype)
        return replace(self, alpha=alpha, key=None, top=None)


def split_alpha(pixels: Array) -> tuple[Array, Array | None]:
    """For formats in which the last of two or four channels is alpha."""
    return (pixels[..., :-1], pixels[..., -1:]) if pixels.shape[2] in (2, 4) else (pixels, None)


def at_depth(frame: Frame, bits: int) -> Frame:
    """For a frame whose samples are as stored, in so many bits."""
    highest = 2**bits - 1
    if frame.colour.dtype == np.uint8 and bits < 8:
        alpha = None if frame.alpha is None else stretch(frame.alpha, highest)
        return replace(frame, colour=stretch(frame.colour, highest), alpha=alpha, top=highest)
    return replace(frame, ceiling=highest) if frame.colour.dtype == np.uint16 and bits < 16 else frame


def stretch(values: Array, top: int) -> Array:
    return ((values.astype(np.uint16) * 255 + top // 2) // top).astype(np.uint8)


def shrink(values: Array, top: int) -> Array:
    return ((values.astype(np.uint16) * top + 127) // 255).astype(np.uint8)


def row_bytes(samples: Array, depth: int) -> Array:
    """As PNG and PDF store them: the high bits first, and each row in whole bytes."""
    height = len(samples)
    if depth < 8:
        bits = np.unpackbits(samples.reshape(height, -1, 1), axis=2)[..., -depth:]
        return np.ascontiguousarray(np.packbits(bits.reshape(height, -1), axis=1))
    return np.ascontiguousarray(samples, samples.dtype.newbyteorder(">")).view(np.uint8).reshape(height, -1)
