"""The papers' functional and its gradient."""

import numpy as np

from denoise_cli.runtime.arrays import Array


def classic(values: Array, neighbours: Array, potential: str, alpha: float, gradient: Array) -> float:
    """Sum the potential over the edges that touch an unknown, and write the gradient.

    The first n `values` are the unknowns. `neighbours`, of shape (4, n), indexes `values`; an unknown
    on the image's border is its own neighbour on that side.
    """
    count = gradient.size
    difference = values[:count] - values[neighbours]
    if potential == "sqrt":
        term = np.sqrt(difference**2 + alpha)
        slope = difference / term
    elif potential == "huber":
        slope = np.clip(difference / alpha, -1, 1)
        term = slope * (difference - alpha * slope / 2)
    else:
        term = np.abs(difference) ** alpha
        slope = alpha * np.sign(difference) * np.abs(difference) ** (alpha - 1)
    slope.sum(axis=0, out=gradient)
    # An edge between two unknowns is met from both ends.
    share = np.where(neighbours < count, 0.5, 1.0) * (neighbours != np.arange(count))
    return float((share * term).sum())
