"""Reading a new file back, to see that it holds the frames that its encoder was given."""

import zlib
from itertools import groupby
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files.formats import Capacity, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.planes import is_grey
from denoise_cli.runtime.arrays import Array

SAMPLES_AT_ONCE = 1 << 22


class Fingerprint(NamedTuple):
    """Of a frame. The fields' names are shown to the user."""

    size: tuple[int, ...]
    samples: tuple[str, int] | None
    transparency: int | None
    colour_profile: bytes | None


def _checksum(samples: Array) -> int:
    total, step = 0, max(SAMPLES_AT_ONCE // samples[0].size, 1)
    for top in range(0, len(samples), step):
        band = np.ascontiguousarray(samples[top : top + step], samples.dtype.newbyteorder("="))
        total = zlib.crc32(band.data, total)
    return total


def fingerprint(frame: Frame, holds: Capacity) -> Fingerprint:
    """The same for the ways in which a format may store one picture: grey as RGB, or a key as alpha."""
    frame = (frame if holds.types is None else frame.as_shown()).with_key_as_alpha()
    colour, alpha = frame.colour, frame.alpha
    if alpha is not None and not holds.true_colour:
        # One transparent entry stands for every hidden colour.
        colour = colour * (alpha > 0)
    if alpha is not None and alpha.dtype == np.uint8 and alpha.min() == 255:
        alpha = None
    colour = colour[..., :1] if is_grey(colour) else colour
    return Fingerprint(
        colour.shape[:2],
        (colour.dtype.name, _checksum(colour)) if holds.lossless else None,
        None if alpha is None else _checksum(alpha),
        frame.metadata.icc if "icc" in holds.metadata else None,
    )


def require_match(
    file: IO[bytes], path: Path, reading: Reading, holds: Capacity, meant: list[Fingerprint]
) -> None:
    """It holds one frame at a time."""
    try:
        with ImageReader(path, reading, file) as reader:
            found = [fingerprint(frame, holds) for frame in reader]
    except FileError as error:
        raise DenoiseError(f"it could not be read back ({error.cause})") from error
    if holds.merges_frames:
        meant, found = ([same for same, _ in groupby(frames)] for frames in (meant, found))
    if len(found) != len(meant):
        raise DenoiseError(f"it was read back with {len(found)} frames, not {len(meant)}")
    for ours, theirs in zip(meant, found, strict=True):
        for name, one, other in zip(Fingerprint._fields, ours, theirs, strict=True):
            if one != other:
                raise DenoiseError(f"it was read back with a change in its {name.replace('_', ' ')}")
