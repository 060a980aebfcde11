"""A quick smooth fill: the starting point of the edge and texture models."""

import numpy as np

from denoise_cli.image.filters import spread
from denoise_cli.runtime.arrays import Array

LEAST_SIGMA, SIGMA_BY_SPACING = 0.4, 0.33
"""The blur, and its growth with the spacing of the known samples. Wider is smoother, and further from
edges."""


def smooth_fill(planes: Array, mask: Array, density: float) -> Array:
    """Replace each masked sample by a weighted mean of the known ones near it, however far that is."""
    sigma = LEAST_SIGMA + SIGMA_BY_SPACING / (1 - min(density, 0.98)) ** 0.5
    filled = np.empty_like(planes)
    for plane, unknown, out in zip(planes, mask, filled, strict=True):
        sums = np.empty((2, *plane.shape), np.float32)
        np.logical_not(unknown, out=sums[1])
        np.multiply(plane, sums[1], out=sums[0])
        out[:] = sums[0]
        out += spread(sums, sigma) * unknown
    return filled
