"""Local statistics of an image, and the stencil weights fitted to them."""

import numpy as np

from denoise_cli.kernels.layout import STEERED, STENCILS, pairs
from denoise_cli.kernels.twins.edge import fill_margins, shifted
from denoise_cli.runtime.arrays import Array, enlarge

TINY_TRUST = 1e-20


def _cell_sums(plane: Array, side: int) -> Array:
    rows = np.add.reduceat(plane, np.arange(0, plane.shape[0], side), axis=0)
    return np.add.reduceat(rows, np.arange(0, plane.shape[1], side), axis=1)


def moments(
    grid: Array, trust: Array, bend_share: float, slopes: Array, bends: Array, colours: Array
) -> None:
    """Sums over cells, each pixel weighted by `trust`.

    slopes, for 2x2 cells: the variation along each steered direction; last, the weight summed.
    bends, for 4x4 cells: the products of second differences for each pair of directions; last, the weight.
    colours, for 2x2 cells: the products of gradients for each pair of channels, if there are several.
    """
    fill_margins(grid)
    count = 6 if len(bends) == len(pairs(6)) + 1 else 8
    centre, curves = shifted(grid), []
    for k, (down, across) in enumerate(STENCILS[count]):
        ahead, behind = shifted(grid, down, across), shifted(grid, -down, -across)
        curves.append(ahead + behind - 2 * centre)
        if k < STEERED[count]:
            variation = ((ahead - behind) / 2) ** 2 + bend_share * curves[k] ** 2
            slopes[k] = _cell_sums(trust * variation.sum(axis=0), 2)
    for k, (i, j) in enumerate(pairs(count)):
        bends[k] = _cell_sums(trust * (curves[i] * curves[j]).sum(axis=0), 4)
    slopes[-1], bends[-1] = (_cell_sums(trust * len(grid), side) for side in (2, 4))
    if len(colours):
        right, below = shifted(grid, 0, 1) - centre, shifted(grid, 1, 0) - centre
        for k, (i, j) in enumerate(pairs(len(grid))):
            colours[k] = _cell_sums(trust * (right[i] * right[j] + below[i] * below[j]), 2)


def steer(
    slopes: Array,
    bends: Array,
    floor: float,
    ridge: float,
    ridge_share: float,
    ridge_floor: float,
    weights: Array,
    roughness: Array,
) -> None:
    """For each cell, the weights summing to one that best predict a sample from its neighbours.

    The least-squares fit is pulled towards a prior that favours the directions of least variation.
    `roughness` is the variation under that prior.
    """
    count, rows, columns = weights.shape
    ease = 1 / (slopes[:-1] / (slopes[-1] + TINY_TRUST) + floor)
    prior = np.zeros_like(weights)
    prior[: len(ease)] = ease**2 / (ease**2).sum(axis=0)
    roughness[:] = ease.sum(axis=0) / (ease**2).sum(axis=0)

    products = np.empty((rows, columns, count, count), np.float32)
    means = enlarge(bends[:-1] / (bends[-1] + TINY_TRUST), 2, rows, columns)
    for mean, (i, j) in zip(means, pairs(count), strict=True):
        products[..., i, j] = products[..., j, i] = mean
    diagonal = np.einsum("yxii->iyx", products)
    pull = ridge * ((prior * diagonal).sum(axis=0) + ridge_share * roughness + ridge_floor)
    # Below this share of the trace, float32 could not solve the system.
    pull = np.maximum(pull, 1e-4 * diagonal.sum(axis=0))
    diagonal += pull
    sides = np.stack([np.ones_like(prior), pull * prior]).transpose(2, 3, 1, 0)
    ones, pulled = np.linalg.solve(products, sides).transpose(3, 2, 0, 1)
    weights[:] = pulled + ones * (1 - pulled.sum(axis=0)) / ones.sum(axis=0)
