"""A quick smooth fill: the starting point of the edge and texture models."""

import numpy as np

from denoise_cli.image.filters import blur, cell_sums, local_mean
from denoise_cli.runtime.arrays import Array, enlarge

FAINT, WIDE_HOLE = 1e-3, 0.02
MID_GREY = 127.5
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


def spread(sums: Array, sigma: float, without: Array | None = None) -> Array:
    """Normalised convolution of (weighted values, weights), from coarser copies where weight is faint."""
    total, weight = blur(sums, sigma) if without is None else blur(sums, sigma) - without
    if weight.min() < FAINT:
        if weight.size > 1:
            coarse = enlarge(spread(cell_sums(sums, 4) / 16, 1.0), 4, *total.shape)
            # In a wide hole, the solver would stop before it had smoothed away the steps between cells.
            is_hole = np.count_nonzero(weight < FAINT) > WIDE_HOLE * weight.size
            total += FAINT * (local_mean(coarse, np.ones_like(coarse), 2.0) if is_hole else coarse)
        else:
            total += FAINT * (total / weight if weight.all() else np.float32(MID_GREY))
        weight += FAINT
    total /= weight
    return np.asarray(total)
