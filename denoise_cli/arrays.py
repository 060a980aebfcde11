"""The array type used in annotations, and two reshapings that several layers need."""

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
