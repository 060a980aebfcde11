"""Gaussian models of groups of patches, and the energy that they give.

A patch is the samples under `shape`, one channel after another. Each row of `shape` is one run, and a half
turn leaves it as it is. `members` holds each group's patches, as row * the grid's stride + column of their
corners; the first `scored` of them count in the energy. Means and matrices are padded to a multiple
of WIDE.
"""

from collections.abc import Iterator

import numpy as np

from denoise_cli.kernels.layout import MARGIN
from denoise_cli.runtime.arrays import Array

GROUPS_AT_ONCE = 512
LEAST_RIDGE = 2e-6
"""Below this share of the trace, float32 could not factor the covariance."""


def _places(grid: Array, shape: Array, members: Array) -> Iterator[tuple[slice, Array]]:
    """A few groups at a time, and their flat indices as (groups, members, channels, pixels)."""
    rows, columns = np.nonzero(shape)
    offsets = (
        np.arange(len(grid))[:, None] * grid[0].size + (rows + MARGIN) * grid.shape[2] + columns + MARGIN
    )
    for start in range(0, len(members), GROUPS_AT_ONCE):
        part = np.s_[start : start + GROUPS_AT_ONCE]
        yield part, members[part, :, None, None] + offsets


def _centred(rows: Array) -> Array:
    """With the mean of each channel taken out, and the channels joined."""
    return np.asarray(rows - rows.mean(axis=-1, keepdims=True)).reshape(*rows.shape[:2], -1)


def _add(grid: Array, places: Array, values: Array) -> None:
    grid += np.bincount(places.ravel(), values.ravel(), grid.size).reshape(grid.shape)


def fit_groups(
    grid: Array,
    shape: Array,
    members: Array,
    scored: int,
    means: Array,
    precisions: Array,
    diagonal: Array,
    prior: Array,
    ridges: Array,
    strengths: Array,
    turned_share: float,
) -> None:
    """Each group's mean, and its strength times its inverse covariance. A patch's level does not count.

    The covariance is that of the members, plus `turned_share` of the same after a half turn, plus the group's
    ridge times `prior`. The energy's Hessian has its diagonal added to `diagonal`.
    """
    means[:], precisions[:] = 0, 0
    for part, places in _places(grid, shape, members):
        groups, count, channels, pixels = places.shape
        size, patches = channels * pixels, _centred(grid.take(places))
        means[part, :size] = patches.mean(axis=1)
        patches -= means[part, None, :size]
        own = patches.swapaxes(1, 2) @ patches / count
        turned = own.reshape(groups, channels, pixels, channels, pixels)[:, :, ::-1, :, ::-1].reshape(
            own.shape
        )
        covariance = own + turned_share * turned + ridges[part, None, None] * prior[:size, :size]
        covariance += (
            LEAST_RIDGE * np.trace(own, axis1=1, axis2=2)[:, None, None] * np.eye(size, dtype=np.float32)
        )
        inverse = np.linalg.inv(covariance) * strengths[part, None, None]
        for _ in range(2):
            inverse = _centred(inverse.reshape(groups, size, channels, pixels)).swapaxes(1, 2)
        precisions[part, :size, :size] = inverse
        _add(diagonal, places[:, :scored], np.diagonal(inverse, axis1=1, axis2=2).repeat(scored, axis=0))


def score_groups(
    grid: Array, shape: Array, members: Array, scored: int, means: Array, precisions: Array, out: Array
) -> float:
    """Half the sum over scored patches of (p - mean)'A(p - mean). The gradient is added to `out`.

    If `means` is empty, they are zero.
    """
    energy = 0.0
    for part, places in _places(grid, shape, members[:, :scored]):
        patches, size = grid.take(places), places[0, 0].size
        patches = (patches - patches[..., :1]).reshape(len(places), scored, size)
        if means.size:
            patches -= means[part, None, :size]
        forces = patches @ precisions[part, :size, :size]
        energy += float((patches * forces).sum(dtype=np.float64)) / 2
        _add(out, places, forces)
    return energy
