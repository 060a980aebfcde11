"""Detectors look at a large image in bands of rows, to bound memory and to use every core."""

from collections.abc import Callable

import numpy as np

from denoise_cli.image.windows import Part
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

BAND_SAMPLES = 1 << 19


def bands(height: int, width: int, halo: int, samples: int = BAND_SAMPLES) -> list[Part]:
    step = max(samples // width, 6 * halo, 1)
    cores = (np.s_[top : min(top + step, height), 0:width] for top in range(0, height, step))
    return [Part.around(core, halo, (height, width)) for core in cores]


def flag_in_bands(image: Array, halo: int, flag: Callable[[Array], Array], jobs: int | None) -> Array:
    """Apply `flag`, which maps (rows, width, channels) to a mask of that shape, to every band."""
    mask = np.empty(image.shape, bool)

    def work(band: Part) -> None:
        mask[band.core] = flag(image[band.seen])[band.inner]

    list(ordered_map(work, bands(image.shape[0], image.shape[1], halo), jobs))
    return mask
