"""The planes of an image: a mosaic's four, grey that is stored as colour, and a scanner's infrared."""

import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.image.levels import thinned
from denoise_cli.image.windows import Window
from denoise_cli.runtime.arrays import Array

WIDEST_SPREAD = 0.2
"""Of its median. The middle half of an infrared plane's values spans less, unlike a picture's."""


def sensor_planes(image: Array, bayer: bool) -> list[Window]:
    if not bayer:
        return [np.s_[:, :]]
    if image.shape[2] > 1:
        raise DenoiseError(f"a Bayer mosaic has one channel, and this image has {image.shape[2]}")
    return [np.s_[y::2, x::2] for y in range(min(2, image.shape[0])) for x in range(min(2, image.shape[1]))]


def in_any_channel(flags: Array) -> Array:
    """As `any(axis=2)`, which is slow on so short an axis."""
    return np.asarray(np.logical_or.reduce(list(flags.transpose(2, 0, 1))))


def whole_pixels(mask: Array, protected: Array | None) -> Array:
    """For palettes, where a pixel changes as a whole or, if any of its samples is protected, not at all."""
    pixels = mask.any(axis=2) if protected is None else mask.any(axis=2) & ~protected.any(axis=2)
    return np.asarray(pixels)[..., None].repeat(mask.shape[2], axis=2)


def is_grey(*arrays: Array | None) -> bool:
    """Whether each array has several channels, all alike. A few rows settle it for most."""
    return all(
        array is None or (array.shape[2] > 1 and _channels_agree(array[::64]) and _channels_agree(array))
        for array in arrays
    )


def _channels_agree(array: Array) -> bool:
    floats = array.dtype.kind == "f"
    return all(np.array_equal(array[..., 0], array[..., c], floats) for c in range(1, array.shape[2]))


def looks_like_infrared(plane: Array) -> bool:
    """Bright and nearly even, but with a sensor's noise, which a mask or transparency lacks."""
    sample = thinned(plane).astype(np.float64)
    if sample.size < 256 or not np.isfinite(sample).all():
        return False
    low, level, high = np.percentile(sample, (25, 50, 75))
    is_bright = level > 0.6 * sample.max() and high - low < WIDEST_SPREAD * level
    return bool(is_bright and (np.diff(sample, axis=0) != 0).mean() > 0.3)
