"""The papers' functional: a potential summed over the 4-neighbour edges that touch a noisy sample."""

import math
from collections.abc import Iterator

import numpy as np

from denoise_cli.image.filters import adaptive_median
from denoise_cli.kernels.active import kernels
from denoise_cli.optimize.objective import Line, Point
from denoise_cli.restoration.models.problem import Problem, Round
from denoise_cli.runtime.arrays import Array

TOL = 0.002
TYPICAL_STEP = 10.0
"""The difference between neighbours at which the potential's stiffness is taken, to weigh a target
against."""


def _stiffness(potential: str, alpha: float) -> float:
    """The force on a sample that is one typical step from its four neighbours, for each grey level."""
    values, gradient = np.array([TYPICAL_STEP, 0]), np.empty(1)
    kernels.classic(values, np.ones((4, 1), np.int32), potential, alpha, gradient)
    return float(gradient[0] / TYPICAL_STEP)


def rounds(problem: Problem) -> Iterator[Round]:
    """Black and white start from the adaptive median, as in the papers."""
    grey, mask, settings = problem.planes, problem.mask, problem.settings
    if problem.trust is not None or (mask & (grey > 0) & (grey < 255)).any():
        start = problem.start()
    else:
        start = np.where(
            mask, [adaptive_median(plane.clip(0, 255), problem.max_window) for plane in grey], grey
        )
    # float32 is twice as fast, and enough for the default stop on a well-rounded potential.
    gentle = settings.tol is None and settings.potential != "power" and 1 <= settings.alpha <= 1000
    start = start.astype(np.float32 if gentle else np.float64)
    yield Round(
        "classic",
        0,
        ClassicObjective(start, mask, settings.potential, settings.alpha, settings.weight, problem.trust),
        TOL,
    )


class ClassicObjective:
    """`start` and `mask` have shape (channels, height, width). Channels do not interact.

    Only the noisy samples and their neighbours are kept, so an evaluation costs nothing for the rest.
    """

    def __init__(
        self,
        start: Array,
        mask: Array,
        potential: str,
        alpha: float,
        weight: float = 1,
        trust: Array | None = None,
    ) -> None:
        self._image, self._potential, self._alpha, self._weight = start, potential, alpha, weight
        _, height, width = start.shape
        self._noisy = noisy = np.flatnonzero(mask).astype(np.int32)
        row, column = noisy // width % height, noisy % width
        stride = np.int32(width)
        beside = np.stack(
            [
                noisy - (column > 0),
                noisy + (column < width - 1),
                noisy - stride * (row > 0),
                noisy + stride * (row < height - 1),
            ]
        )
        needed = np.zeros(mask.size, bool)
        needed[beside] = True
        kept = np.concatenate([noisy, np.flatnonzero(needed & ~mask.ravel())])
        position = np.empty(mask.size, np.int32)
        position[kept] = np.arange(kept.size, dtype=np.int32)
        self._neighbours = position.take(beside)
        self._values = start.ravel().take(kept)
        self._start = self._values[: noisy.size].copy()
        self._pull = (
            None if trust is None else (trust.take(noisy) * _stiffness(potential, alpha)).astype(start.dtype)
        )

    def evaluate(self, x: Array) -> Point:
        self._values[: x.size] = x
        gradient = np.empty_like(x)
        value = kernels.classic(self._values, self._neighbours, self._potential, self._alpha, gradient)
        if self._pull is not None:
            offsets = x - self._start
            forces = self._pull * offsets
            value += kernels.dot(forces, offsets) / 2
            gradient += forces
        if self._weight != 1:
            gradient *= self._weight
        return Point(x, self._weight * value, gradient)

    def start(self) -> Point:
        return self.evaluate(self._start)

    def line(self, origin: Point, direction: Array, slope: float) -> Line:
        return _SampledLine(self, origin, direction)

    def image(self, x: Array) -> Array:
        image = self._image.copy()
        image.ravel()[self._noisy] = x
        return image

    accept = image


class _SampledLine:
    """Value and gradient come from one pass, so the last point is kept for the next question."""

    exact_step = None

    def __init__(self, objective: ClassicObjective, origin: Point, direction: Array) -> None:
        self._objective, self._origin, self._direction = objective, origin, direction
        self._step, self._point = math.nan, origin

    def point(self, step: float) -> Point:
        if step != self._step:
            x = np.empty_like(self._direction)
            kernels.combine(1, self._origin.x, step, self._direction, x)
            self._step, self._point = step, self._objective.evaluate(x)
        return self._point

    def value(self, step: float) -> float:
        return self.point(step).value

    def slope(self, step: float) -> float:
        return kernels.dot(self.point(step).gradient, self._direction)
