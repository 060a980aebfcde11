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


def smooth(grid: Array, unknown: Array, share: float) -> None:
    """Among the unknowns, adds `share` of a 3x3 binomial blur, and scales so that the centre counts once.

    The rest of the interior becomes zero. No unknown may lie in the margin. This is its own adjoint.
    """
    kept = unknown * grid
    blurred = sum(
        shifted(kept, y, x) * ((2 - abs(y)) * (2 - abs(x)) / 16) for y in (-1, 0, 1) for x in (-1, 0, 1)
    )
    shifted(grid)[:] = (shifted(kept) + share * blurred) / (1 + share / 4) * shifted(unknown)
