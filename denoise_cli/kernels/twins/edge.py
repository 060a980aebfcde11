"""The edge-steered energy and its gradient."""

import numpy as np

from denoise_cli.kernels.layout import MARGIN, STENCILS
from denoise_cli.runtime.arrays import Array, enlarge


def shifted(grid: Array, down: int = 0, across: int = 0) -> Array:
    """The view of a grid's interior, moved by an offset."""
    _, height, width = grid.shape
    return grid[:, MARGIN + down : height - MARGIN + down, MARGIN + across : width - MARGIN + across]


def fill_margins(grid: Array) -> None:
    grid[:] = np.pad(shifted(grid), ((0, 0), (MARGIN, MARGIN), (MARGIN, MARGIN)), "edge")


def edge(grid: Array, weights: Array, metric: Array, out: Array) -> float:
    """Half the sum over pixels of r'Mr. The gradient goes to the interior of `out`.

    r is a pixel less the weighted mean of its neighbours, for each channel. `weights` holds a plane
    for each direction and `metric` one for each entry of M, both with one value for a 2x2 cell.
    """
    fill_margins(grid)
    channels, height, width = shifted(grid).shape
    stencil = list(zip(STENCILS[len(weights)], enlarge(weights / 2, 2, height, width), strict=True))
    residual = shifted(grid).copy()
    for (down, across), weight in stencil:
        residual -= weight * (shifted(grid, down, across) + shifted(grid, -down, -across))
    mixed = (enlarge(metric, 2, height, width).reshape(channels, channels, height, width) * residual).sum(
        axis=1
    )

    out[:] = 0
    shifted(out)[:] = mixed
    for (down, across), weight in stencil:
        share = weight * mixed
        shifted(out, down, across)[:] -= share
        shifted(out, -down, -across)[:] -= share
    for view in (out, out.swapaxes(1, 2)):
        view[:, MARGIN] += view[:, :MARGIN].sum(axis=1)
        view[:, -MARGIN - 1] += view[:, -MARGIN:].sum(axis=1)
    return float((residual * mixed).sum(dtype=np.float64)) / 2
