"""A quadratic energy of the image, as an objective over the noisy samples."""

from typing import Protocol

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import MARGIN
from denoise_cli.optimize.objective import Line, Point
from denoise_cli.optimize.state import combine
from denoise_cli.runtime.arrays import Array

INTERIOR = np.s_[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


class Energy(Protocol):
    def __call__(self, grid: Array, gradient: Array) -> float:
        """Writes the gradient into the second grid, and returns the value."""

    def stiffness(self) -> Array:
        """An estimate of the Hessian's diagonal, for each channel and cell."""


class Canvas:
    """An image being restored: its current estimate, and which samples may change."""

    def __init__(self, planes: Array, mask: Array, trust: Array | None = None) -> None:
        channels, height, width = mask.shape
        self.cells = ((height + 1) // 2, (width + 1) // 2)
        self.grid, self.change, self.gradient = np.zeros(
            (3, channels, height + 2 * MARGIN, width + 2 * MARGIN), np.float32
        )
        self.grid[INTERIOR] = planes
        unknown = np.zeros(self.grid.shape, bool)
        unknown[INTERIOR] = mask
        parts = []
        if channels > 1:
            whole = unknown.all(axis=0)
            unknown ^= whole
            pixels = np.flatnonzero(whole)
            parts = [pixels + channel * whole.size for channel in range(channels)]
        self.whole_pixels = len(parts[0]) if parts else 0
        self.index = np.concatenate([*parts, np.flatnonzero(unknown)], dtype=np.int32)
        # Floor division by a scalar is vectorised; the remainder is not.
        line = self.index // self.grid.shape[2]
        channel = line // self.grid.shape[1]
        row, column = line - channel * self.grid.shape[1], self.index - line * self.grid.shape[2]
        self.cell = (channel * self.cells[0] + (row - MARGIN) // 2) * self.cells[1] + (column - MARGIN) // 2
        self.targets = self.trust = None
        if trust is not None:
            self.targets = self.grid.take(self.index)
            self.trust = trust.take((channel * height + row - MARGIN) * width + column - MARGIN)

    @property
    def planes(self) -> Array:
        return np.asarray(self.grid[INTERIOR])


class QuadraticObjective:
    """The unknowns are corrections to the canvas, scaled so that the Hessian is near the identity.

    Being a change of variables, this preconditions every solver alike. `mixing` combines the channels of
    pixels that lack them all.
    """

    def __init__(self, canvas: Canvas, energy: Energy, mixing: Array) -> None:
        self._canvas, self._energy = canvas, energy
        stiffness = energy.stiffness()
        scale, self._pull = np.sqrt(1 / stiffness).take(canvas.cell), None
        if canvas.trust is not None:
            self._pull = canvas.trust * stiffness.take(canvas.cell)
            scale /= np.sqrt(1 + canvas.trust)
        self._layout = (canvas.index, scale, mixing, canvas.whole_pixels)

    def _value_and_gradient(self, grid: Array, targets: Array | None = None) -> tuple[float, Array]:
        value = self._energy(grid, self._canvas.gradient)
        if self._pull is not None:
            offsets = grid.take(self._canvas.index)
            offsets -= 0 if targets is None else targets
            forces = self._pull * offsets
            value += kernels.dot(forces, offsets) / 2
            self._canvas.gradient.ravel()[self._canvas.index] += forces
        gradient = np.empty(self._canvas.index.size, np.float32)
        kernels.gather(*self._layout, gradient, self._canvas.gradient)
        return value, gradient

    def _as_change(self, x: Array) -> Array:
        kernels.scatter(*self._layout, x, self._canvas.change)
        return np.asarray(self._canvas.change)

    def start(self) -> Point:
        value, gradient = self._value_and_gradient(self._canvas.grid, self._canvas.targets)
        return Point(np.zeros_like(gradient), value, gradient)

    def line(self, origin: Point, direction: Array, slope: float) -> Line:
        bend, gradient_change = self._value_and_gradient(self._as_change(direction))
        return _Parabola(origin, direction, slope, bend, gradient_change)

    def image(self, x: Array) -> Array:
        return np.asarray(self._canvas.planes + self._as_change(x)[INTERIOR])

    def accept(self, x: Array) -> Array:
        self._canvas.grid += self._as_change(x)
        return self._canvas.planes


class _Parabola:
    """One application of the operator gives the whole line, so a search costs only scalars."""

    def __init__(self, origin: Point, direction: Array, slope: float, bend: float, change: Array) -> None:
        self._origin, self._direction, self._gradient_change = origin, direction, change
        self._slope, self._bend = slope, bend
        self.exact_step = -slope / (2 * bend) if bend > 0 else None

    def value(self, step: float) -> float:
        return self._origin.value + step * (self._slope + step * self._bend)

    def slope(self, step: float) -> float:
        return self._slope + 2 * step * self._bend

    def point(self, step: float) -> Point:
        x = combine(1, self._origin.x, step, self._direction)
        return Point(x, self.value(step), combine(1, self._origin.gradient, step, self._gradient_change))
