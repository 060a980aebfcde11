"""Detectors look at a large image in bands of rows, to bound memory and to use every core."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.threads import ordered_map

BAND_SAMPLES = 1 << 19


class Band(NamedTuple):
    rows: slice
    """The rows this band answers for."""
    seen: slice
    """Those rows and the ones around them that it needs."""

    @property
    def inner(self) -> slice:
        """`rows`, counted from the start of `seen`."""
        return slice(self.rows.start - self.seen.start, self.rows.stop - self.seen.start)


def bands(height: int, width: int, halo: int, samples: int = BAND_SAMPLES) -> list[Band]:
    step = max(samples // width, 6 * halo, 1)
    return [
        Band(slice(top, min(top + step, height)), slice(max(top - halo, 0), min(top + step + halo, height)))
        for top in range(0, height, step)
    ]


def flag_in_bands(image: Array, halo: int, flag: Callable[[Array], Array], jobs: int | None) -> Array:
    """Apply `flag`, which maps (rows, width, channels) to a mask of that shape, to every band."""
    mask = np.empty(image.shape, bool)

    def work(band: Band) -> None:
        mask[band.rows] = flag(image[band.seen])[band.inner]

    list(ordered_map(work, bands(image.shape[0], image.shape[1], halo), jobs))
    return mask
