"""Between the solver's vector and the image grid, through a change of variables.

Entry i belongs at `grid.flat[index[i]]`, times `scale[i]`. The vector opens with the `whole` pixels that
lack every channel, one channel after another; `mixing` combines the channels of each of those.
"""

import numpy as np

from denoise_cli.kernels.twins.edge import shifted
from denoise_cli.kernels.twins.vectors import dot
from denoise_cli.runtime.arrays import Array


def _mix(x: Array, mixing: Array, whole: int) -> None:
    pixels = x[: len(mixing) * whole].reshape(len(mixing), whole)
    pixels[:] = np.einsum("ce,ei->ci", mixing, pixels)


def scatter(index: Array, scale: Array, mixing: Array, whole: int, x: Array, grid: Array) -> None:
    mixed = x.copy()
    _mix(mixed, mixing, whole)
    grid.ravel()[index] = scale * mixed


def gather(index: Array, scale: Array, mixing: Array, whole: int, x: Array, grid: Array) -> None:
    """The adjoint of scatter."""
    np.multiply(scale, grid.take(index), out=x)
    _mix(x, mixing.T, whole)


def pull(index: Array, strength: Array, targets: Array, grid: Array, gradient: Array) -> float:
    """The energy of springs to the targets, or to zero if there are none. Adds their part of the gradient."""
    offsets = grid.take(index) - (targets if targets.size else 0)
    gradient.ravel()[index] += (forces := strength * offsets)
    return dot(forces, offsets) / 2


def smooth(grid: Array, weights: Array, share: float, adjoint: bool, out: Array) -> None:
    """Add `share` of a 3x3 binomial blur, scale so that the centre counts once, and multiply by `weights`.

    The adjoint multiplies first. Only the interior of `out` is written.
    """
    grid = weights * grid if adjoint else grid
    blurred = sum(
        shifted(grid, y, x) * ((2 - abs(y)) * (2 - abs(x)) / 16) for y in (-1, 0, 1) for x in (-1, 0, 1)
    )
    shifted(out)[:] = (
        (shifted(grid) + share * blurred) / (1 + share / 4) * (1 if adjoint else shifted(weights))
    )
