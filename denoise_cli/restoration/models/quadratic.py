"""A quadratic energy of the image, as an objective over the noisy samples."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import MARGIN
from denoise_cli.optimize.objective import Line, Point
from denoise_cli.runtime.arrays import Array

INTERIOR = np.s_[:, MARGIN:-MARGIN, MARGIN:-MARGIN]


class Energy(Protocol):
    def __call__(self, grid: Array, gradient: Array) -> float:
        """Writes the gradient into the second grid, and returns the value."""

    def curvature(self, change: Array, gradient: Array) -> float:
        """The same for the terms of second degree alone."""

    def stiffness(self, canvas: "Canvas") -> Array:
        """An estimate of the Hessian's diagonal, for each unknown."""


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
        self.unknown = unknown
        parts = []
        if channels > 1:
            whole = unknown.all(axis=0)
            unknown = unknown ^ whole
            pixels = np.flatnonzero(whole)
            parts = [pixels + channel * whole.size for channel in range(channels)]
        self.whole_pixels = len(parts[0]) if parts else 0
        self.index = np.concatenate([*parts, np.flatnonzero(unknown)], dtype=np.int32)
        # Floor division by a scalar is vectorised; the remainder is not.
        line = self.index // self.grid.shape[2]
        channel = line // self.grid.shape[1]
        row, column = line - channel * self.grid.shape[1], self.index - line * self.grid.shape[2]
        self.cell = (channel * self.cells[0] + (row - MARGIN) // 2) * self.cells[1] + (column - MARGIN) // 2
        self.targets: Array | None = None
        self.trust: Array | None = None
        if trust is not None:
            self.hold(trust)

    def hold(self, trust: Array, kept_share: float = 1) -> None:
        """Pull towards the present values, by a trust for each sample or for each pixel.

        Earlier targets keep a share of their trust. Two pulls are one, towards their weighted mean.
        """
        on_grid = np.zeros_like(self.grid)
        on_grid[INTERIOR] = trust
        targets, trust = self.grid.take(self.index), on_grid.take(self.index)
        if self.trust is not None:
            kept = kept_share * self.trust
            trust += kept
            targets += (self.targets - targets) * kept / np.where(trust > 0, trust, 1)
        self.targets, self.trust = targets, trust

    @property
    def planes(self) -> Array:
        return np.asarray(self.grid[INTERIOR])


class QuadraticObjective:
    """The unknowns are corrections to the canvas, scaled so that the Hessian is near the identity.

    Being a change of variables, this preconditions every solver alike. `mixing` combines the channels of
    pixels that lack them all. With `smoothing`, each unknown also moves its unknown neighbours, so that
    the smooth part of the error, which costs little energy, goes as quickly as the rest.
    """

    def __init__(self, canvas: Canvas, energy: Energy, mixing: Array, smoothing: float = 0) -> None:
        self._canvas, self._energy, self._smoothing = canvas, energy, smoothing
        stiffness = energy.stiffness(canvas)
        scale, self._pull = np.sqrt(1 / stiffness), None
        if canvas.trust is not None:
            self._pull = canvas.trust * stiffness
            scale /= np.sqrt(1 + canvas.trust)
        self._layout = (canvas.index, scale, mixing, canvas.whole_pixels)

    def _value_and_gradient(
        self, energy: Callable[[Array, Array], float], grid: Array, targets: Array | None = None
    ) -> tuple[float, Array]:
        value = energy(grid, self._canvas.gradient)
        if self._pull is not None:
            held = self._pull[:0] if targets is None else targets
            value += kernels.pull(self._canvas.index, self._pull, held, grid, self._canvas.gradient)
        if self._smoothing:
            kernels.smooth(self._canvas.gradient, self._canvas.unknown, self._smoothing)
        gradient = np.empty(self._canvas.index.size, np.float32)
        kernels.gather(*self._layout, gradient, self._canvas.gradient)
        return value, gradient

    def _as_change(self, x: Array) -> Array:
        change: Array = self._canvas.change
        kernels.scatter(*self._layout, x, change)
        if self._smoothing:
            kernels.smooth(change, self._canvas.unknown, self._smoothing)
        return change

    def start(self) -> Point:
        value, gradient = self._value_and_gradient(self._energy, self._canvas.grid, self._canvas.targets)
        return Point(np.zeros_like(gradient), value, gradient)

    def line(self, origin: Point, direction: Array, slope: float) -> Line:
        bend, gradient_change = self._value_and_gradient(self._energy.curvature, self._as_change(direction))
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
        (x0, _, g0, _), (x, g) = self._origin, map(np.empty_like, [self._direction] * 2)
        products = kernels.advance(x0, g0, step, self._direction, self._gradient_change, x, g)
        return Point(x, self.value(step), g, products)
