"""Between the solver's vector and the image grid, through a change of variables.

Entry i belongs at `grid.flat[index[i]]`, times `scale[i]`. The vector opens with the `whole` pixels that
lack every channel, one channel after another; `mixing` combines the channels of each of those.
"""

import numpy as np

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
