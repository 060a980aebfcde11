"""The solver's vector arithmetic."""

import numpy as np

from denoise_cli.runtime.arrays import Array

Products = tuple[float, float, float, float, float]


def dot(x: Array, y: Array) -> float:
    # Not BLAS: its sums depend on the number of threads.
    return float((x * y).sum(dtype=np.float64))


def products(g: Array, g0: Array, d: Array) -> Products:
    """g.g, g.y, g.d, d.y and y.y, where y = g - g0."""
    y = g - g0
    return dot(g, g), dot(g, y), dot(g, d), dot(d, y), dot(y, y)


def combine(a: float, x: Array, b: float, y: Array, out: Array) -> None:
    np.add(a * x, b * y, out=out)


def turn(g: Array, beta: float, d: Array, out: Array) -> tuple[float, float]:
    """The next direction, beta * d - g. Returns its products with g and with itself."""
    combine(-1, g, beta, d, out)
    return dot(g, out), dot(out, out)


def advance(x0: Array, g0: Array, step: float, d: Array, change: Array, x: Array, g: Array) -> Products:
    """A step along d, where the gradient moves by `change` for each unit. Returns the `products` there."""
    combine(1, x0, step, d, x)
    combine(1, g0, step, change, g)
    return products(g, g0, d)
