"""Impulse noise, added on purpose."""

import numpy as np

from denoise_cli.image.corruption import Corruption
from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array

SAMPLES_AT_ONCE = 1 << 22


def corrupt(
    image: Array, options: Corruption, random: np.random.Generator, nodata: Array | None = None
) -> Array:
    """A copy in which each sample, or pixel, has, independently, become an impulse with the given
    probability. Those that are `nodata` stay."""
    low, high = options.range or infer_range(image if nodata is None else image[~nodata])
    pepper, salt = cast_values(np.array([low, high], np.float64), image.dtype)
    noisy = image.copy()
    # One row for each thing that is hit at once: a sample, or a pixel.
    units = noisy.reshape(-1, image.shape[2] if options.whole_pixels else 1)
    for start in range(0, len(units), SAMPLES_AT_ONCE):
        part = units[start : start + SAMPLES_AT_ONCE]
        draw = random.random(len(part))
        hit = np.flatnonzero(draw < options.density)
        shape = (hit.size, units.shape[1])
        if options.kind == "salt-pepper":
            part[hit] = np.where(draw[hit, None] < options.density * (1 - options.salt_ratio), pepper, salt)
        elif image.dtype.kind == "f":
            part[hit] = random.uniform(low, high, shape)
        else:
            wide = np.uint64 if image.dtype.kind == "u" else np.int64
            part[hit] = random.integers(int(pepper), int(salt), shape, wide, endpoint=True)
    if nodata is not None:
        np.copyto(noisy, image, where=nodata)
    return noisy
