"""Reading a new file back, to see that it holds all that its encoder was given."""

import math
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import fields
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files.codec import Decoded
from denoise_cli.files.formats import METADATA_NAMES, Capacity, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.planes import is_grey
from denoise_cli.runtime.arrays import Array

SAMPLES_AT_ONCE = 1 << 22
NOT_METADATA = {"colour", "alpha", "palette", "indices", "milliseconds", "metadata", "native"}
"""Fields of a frame that are compared in another way. Every other field is compared as it is."""
MAY_CHANGE = {"length", "frames", "left_out", "doubts", "pictures"}
"""Fields of an opened file that say how it is coded. Every other field is compared."""
NAMES = METADATA_NAMES | {
    "dpi": "resolution",
    "top": "bit depth",
    "ceiling": "bit depth",
    "invalid": "validity mask",
    "infrared": "infrared plane",
    "key": "transparent colour",
    "own_format_only": "metadata",
    "plays": "number of plays",
    "space": "colour space",
    "trailer": "trailing data",
}
"""For the user, where a field's own name would not do."""


class Fingerprint(NamedTuple):
    """Of a frame: hashes, by the name of what they stand for."""

    picture: dict[str, object]
    metadata: dict[str, int]
    delay: float
    inexact: bytes | None
    """With lossy coding: the pixels that are not compared. They are compressed, as a book has many pages."""


def _checksum(samples: Array) -> int:
    total, step = 0, max(SAMPLES_AT_ONCE // samples[0].size, 1)
    for top in range(0, len(samples), step):
        band = np.ascontiguousarray(samples[top : top + step], samples.dtype.newbyteorder("="))
        total = zlib.crc32(band.data, total)
    return total


def _hashes(facts: Iterable[tuple[str, object]]) -> dict[str, int]:
    """A name may come more than once."""
    hashes: dict[str, int] = {}
    for name, value in facts:
        # NaN equals nothing, but its name does.
        plain = _checksum(value) if isinstance(value, np.ndarray) else value
        hashes[name] = hash((hashes.get(name), plain if isinstance(plain, bytes | tuple) else repr(plain)))
    return hashes


def _picture(frame: Frame, holds: Capacity, inexact: bytes | None) -> dict[str, object]:
    """The same for the ways in which a format may store one picture: grey as RGB, or a key as alpha."""
    frame = (frame if holds.types is None else frame.as_shown()).with_key_as_alpha()
    colour, alpha = frame.colour, frame.alpha
    if inexact:
        bits = np.unpackbits(np.frombuffer(zlib.decompress(inexact), np.uint8), count=colour[..., 0].size)
        colour = colour * (bits == 0).reshape(*colour.shape[:2], 1)
    if alpha is not None and not holds.true_colour:
        # One transparent entry stands for every hidden colour.
        colour = colour * (alpha > 0)
    if alpha is not None and alpha.dtype == np.uint8 and alpha.min() == 255:
        alpha = None
    colour = colour[..., :1] if is_grey(colour) else colour
    return {
        "size": colour.shape[:2],
        "samples": (colour.dtype.name, _checksum(colour)) if holds.lossless or inexact else None,
        "transparency": None if alpha is None else _checksum(alpha),
    }


class Fingerprints(list[Fingerprint]):
    """Of a file's frames. One that `replaces` its input must keep everything, and others what they can."""

    def __init__(self, holds: Capacity, replaces: bool) -> None:
        self._holds, self._replaces = holds, replaces

    def add(self, frame: Frame, inexact: Array | None) -> None:
        self._add(frame, None if inexact is None else zlib.compress(np.packbits(inexact).data, 1))

    def _add(self, frame: Frame, inexact: bytes | None) -> None:
        metadata = _hashes(self._facts(frame))
        # In a long stack, most frames can share one.
        metadata = self[-1].metadata if self and self[-1].metadata == metadata else metadata
        self.append(Fingerprint(_picture(frame, self._holds, inexact), metadata, frame.delay, inexact))

    def _facts(self, frame: Frame) -> Iterator[tuple[str, object]]:
        if self._replaces:
            yield from frame.native.facts() if frame.native else ()
            yield from ((f.name, getattr(frame, f.name)) for f in fields(frame) if f.name not in NOT_METADATA)
        for name, value in vars(frame.metadata).items():
            # An encoder may add a default, such as a resolution.
            if value not in (None, {}) and (self._replaces or name in self._holds.metadata):
                yield name, value

    def _merged(self) -> list[Fingerprint]:
        if not self._holds.merges_frames:
            return self
        runs = (list(run) for _, run in groupby(self, lambda frame: frame.picture))
        return [run[0]._replace(delay=sum(frame.delay for frame in run)) for run in runs]

    def require_match(self, file: IO[bytes], path: Path, reading: Reading, old: Decoded | None) -> None:
        """`old` is the input, if it is replaced. One frame is held at a time."""
        read = Fingerprints(self._holds, self._replaces)
        try:
            with ImageReader(path, reading, file) as reader:
                for number, frame in enumerate(reader):
                    read._add(frame, self[number].inexact if number < len(self) else None)
        except FileError as error:
            raise DenoiseError(f"it could not be read back ({error.cause})") from error
        meant, found = self._merged(), read._merged()
        if len(found) != len(meant):
            raise DenoiseError(f"it was read back with {len(found)} frames, not {len(meant)}")
        changes = [
            name
            for ours, theirs in zip(meant, found, strict=True)
            for name in _changes(ours, theirs, is_moving=len(meant) > 1)
        ]
        if old:
            kept = (name for name in old._fields if name not in MAY_CHANGE)
            changes += [name for name in kept if getattr(old, name) != getattr(reader.about, name)]
        if changes:
            name = NAMES.get(changes[0], changes[0].replace("_", " "))
            raise DenoiseError(f"it was read back with a change in its {name}")


def _changes(meant: Fingerprint, found: Fingerprint, *, is_moving: bool) -> Iterator[str]:
    yield from (name for name, value in meant.picture.items() if found.picture[name] != value)
    for name, value in meant.metadata.items():
        if found.metadata.get(name) != value and (is_moving or name != "plays"):
            yield name
    if is_moving and not math.isclose(meant.delay, found.delay):
        yield "timing"
