"""Hot and dead pixels: samples far from their local median, measured in local standard deviations."""

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.filters import NEIGHBOURS, enlarge, local_mean, ranked

WINDOW = np.ones((5, 5), bool)
MEDIAN_RANK = 12
MAD_TO_SIGMA = 1.4826
HALO = 24


def flag_outliers(plane: Array, threshold: float, least_step: float) -> tuple[Array, Array]:
    """The mask, and each sample less its local median. Clusters of up to 3x3 are found.

    `least_step` is the smallest difference that the data's type can mean.
    """
    median = ranked(plane, WINDOW, MEDIAN_RANK)[0]
    residual = plane - median
    size = np.abs(residual)
    limit = enlarge(threshold * _noise_scale(size, least_step), 2, *plane.shape)
    mask = size > limit
    _release_structure(mask, plane, median, limit)
    return mask, residual


def _noise_scale(size: Array, least_step: float) -> Array:
    """The standard deviation around each 2x2 cell, from medians that outliers cannot move."""
    sparse = np.ascontiguousarray(size[::2, ::2])
    deviation = local_mean(ranked(sparse, WINDOW, MEDIAN_RANK)[0], np.ones_like(sparse), 2.0)
    # Noise below one quantisation step has a median deviation of zero.
    nonzero = sparse[::3][sparse[::3] > 0]
    step = max(float(nonzero.min()), least_step) if nonzero.size > sparse.size / 150 else least_step
    return np.asarray(np.maximum(MAD_TO_SIGMA * deviation, 0.6 * step))


def _release_structure(mask: Array, plane: Array, median: Array, limit: Array) -> None:
    """A defect ends abruptly. A corner, a ridge or a star shades into neighbours that pass as normal."""
    height, width = plane.shape
    rows, columns = np.nonzero(mask)
    down, across = np.argwhere(NEIGHBOURS).T - 1
    around = (rows[:, None] + down).clip(0, height - 1), (columns[:, None] + across).clip(0, width - 1)
    own = (plane[rows, columns] - median[rows, columns])[:, None]
    theirs = (plane[around] - median[rows, columns][:, None]) * np.sign(own)
    supports = theirs > np.maximum(0.4 * np.abs(own), 0.6 * limit[rows, columns][:, None])
    for _ in range(4):
        released = (supports & ~mask[around]).any(axis=1)
        mask[rows[released], columns[released]] = False
