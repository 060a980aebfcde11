"""The solver's vector arithmetic."""

import numpy as np

from denoise_cli.runtime.arrays import Array


def dot(x: Array, y: Array) -> float:
    # Not BLAS: its sums depend on the number of threads.
    return float((x * y).sum(dtype=np.float64))


def products(g: Array, g0: Array, d: Array) -> tuple[float, float, float, float, float]:
    """g.g, g.y, g.d, d.y and y.y, where y = g - g0."""
    y = g - g0
    return dot(g, g), dot(g, y), dot(g, d), dot(d, y), dot(y, y)


def combine(a: float, x: Array, b: float, y: Array, out: Array) -> None:
    np.add(a * x, b * y, out=out)
