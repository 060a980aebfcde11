"""What the loop needs from a function to be minimised."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple, Protocol

if TYPE_CHECKING:
    from denoise_cli.runtime.arrays import Array


class Point(NamedTuple):
    x: Array
    value: float
    gradient: Array
    products: tuple[float, ...] = ()
    """Those that `State` needs of the step that led here, if its line had them at hand."""


class Line(Protocol):
    """The objective along x + step * direction."""

    @property
    def exact_step(self) -> float | None:
        """The minimising step, where it is known without a search."""

    def value(self, step: float) -> float: ...

    def slope(self, step: float) -> float: ...

    def point(self, step: float) -> Point: ...


class Objective(Protocol):
    def start(self) -> Point: ...

    def line(self, origin: Point, direction: Array, slope: float) -> Line:
        """`slope` is the gradient at `origin` times `direction`."""
