"""The array type used in annotations, and the small operations that several layers need."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]


def enlarge(cells: Array, side: int, height: int, width: int) -> Array:
    """From one value for each side x side cell to one for each sample, on the last two axes."""
    return cells.repeat(side, axis=-1)[..., :width].repeat(side, axis=-2)[..., :height, :]


def middle(image: Array, side: int) -> Array:
    """The central side x side pixels, or as many as there are."""
    top, left = (max(length - side, 0) // 2 for length in image.shape[:2])
    return image[top : top + side, left : left + side]


def equal_to(samples: Array, value: float) -> Array:
    """Where the samples hold the value, as their own type would store it. NaN equals NaN."""
    if value != value:
        return np.asarray(samples != samples)
    if samples.dtype.kind != "f":
        return np.asarray(samples == (int(value) if float(value).is_integer() else value))
    with np.errstate(over="ignore"):
        stored = samples.dtype.type(value)
    # A type's extreme, written with few digits, can round past it.
    if np.isinf(stored) and np.isfinite(value):
        stored = np.nextafter(stored, samples.dtype.type(0))
    return np.asarray(samples == stored)
