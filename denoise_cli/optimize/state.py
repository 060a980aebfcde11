"""What a direction rule gets to see."""

from functools import cached_property

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array


def combine(a: float, x: Array, b: float, y: Array) -> Array:
    """a * x + b * y in one pass."""
    out = np.empty_like(x)
    kernels.combine(a, x, b, y, out)
    return out


class State:
    """The step just taken. Treat its arrays as read-only.

    Vectors: `g` the new gradient, `g0` the last one, `d` the last direction, `s` the last step
    (`step` times `d`) and `y = g - g0`. Two names run together are their inner product, as in `gy`.
    `memory` is a list that the rule may keep things in; a restart empties it.
    """

    def __init__(
        self,
        g: Array,
        g0: Array,
        d: Array,
        step: float,
        *,
        g0g0: float,
        g0d: float,
        dd: float,
        memory: list[object],
        products: tuple[float, ...] = (),
    ) -> None:
        self.g, self.g0, self.d, self.step, self.memory = g, g0, d, step, memory
        self.g0g0, self.g0d, self.dd = g0g0, g0d, dd
        self.gg, self.gy, self.gd, self.dy, self.yy = products or kernels.products(g, g0, d)
        self.sy, self.ss = step * self.dy, step * step * dd

    @cached_property
    def y(self) -> Array:
        return combine(1, self.g, -1, self.g0)

    @cached_property
    def s(self) -> Array:
        return self.step * self.d

    def mix(self, g: float, d: float = 0, y: float = 0) -> Array:
        """The vector with these multiples of g, d and y."""
        out = combine(g, self.g, d, self.d)
        if y:
            kernels.combine(1, out, y, self.y, out)
        return out

    @staticmethod
    def dot(a: Array, b: Array) -> float:
        return kernels.dot(a, b)
