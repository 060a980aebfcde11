"""A part of a large image, worked on together with what lies around it."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.arrays import Array

Window = tuple[slice, slice]


class Part(NamedTuple):
    core: Window
    """The pixels that this part answers for."""
    seen: Window
    """Those and the ones around them that it needs."""

    @classmethod
    def around(cls, core: Window, halo: int, shape: tuple[int, ...]) -> "Part":
        rows, columns = (
            slice(max(part.start - halo, 0), min(part.stop + halo, length))
            for part, length in zip(core, shape, strict=False)
        )
        return cls(core, (rows, columns))

    @property
    def inner(self) -> Window:
        """`core`, counted from the corner of `seen`."""
        rows, columns = (slice(c.start - s.start, c.stop - s.start) for c, s in zip(*self, strict=True))
        return rows, columns


def within(outer: Window, inner: Window, shape: tuple[int, ...]) -> Window:
    """The one window that cuts what `outer` and then `inner` would."""
    rows, columns = (range(length)[a][b] for length, a, b in zip(shape, outer, inner, strict=False))
    return slice(rows.start, rows.stop, rows.step), slice(columns.start, columns.stop, columns.step)


def cores(height: int, width: int, side: int, alignment: int) -> list[Window]:
    """Near-equal tiles of about side x side pixels. They depend on the image's size alone."""
    across = round(width / (side * max(1, side / height))) or 1
    down = round(height / (side * max(1, side / width))) or 1

    def cuts(length: int, count: int) -> list[slice]:
        starts = [length * part // count // alignment * alignment for part in range(count)]
        return [slice(start, stop) for start, stop in pairwise([*starts, length])]

    return [(rows, columns) for rows in cuts(height, down) for columns in cuts(width, across)]


def shrunk_to_noise(core: Window, mask: Array, alignment: int) -> Window | None:
    """The part of a core that spans its noisy samples, if it has any."""
    inside = mask[core]
    flat = inside.reshape(len(inside), -1)
    rows, columns = np.flatnonzero(flat.any(axis=1)), np.flatnonzero(flat.any(axis=0)) // inside.shape[2]
    if not rows.size:
        return None
    down, across = (
        slice(part.start + found[0] // alignment * alignment, part.start + found[-1] + 1)
        for part, found in zip(core, (rows, columns), strict=True)
    )
    return down, across
