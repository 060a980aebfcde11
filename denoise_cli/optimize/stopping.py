"""Stopping rules: the default, and those of the papers."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple


class Progress(NamedTuple):
    """The last iteration, as a stopping rule sees it."""

    value: float
    value_change: float
    """Relative to the value."""
    gradient_norm: float
    first_gradient_norm: float
    movement: Callable[[], float]
    """The step's length relative to the point's. A function, because it costs a pass."""
    conjugate: bool
    """Whether each gradient so far was at right angles to the last one and to the last direction."""


INEXACT_FACTOR = 4

StopRule = Callable[[Progress, float], bool]


def small_gradient(now: Progress, tol: float) -> bool:
    """The change in value alone fires early: one short step looks like arrival."""
    return now.gradient_norm <= tol * now.first_gradient_norm


def small_error(now: Progress, tol: float) -> bool:
    """For quadratics and loose tolerances, where the solvers must still reach the same picture.

    Exact conjugate steps reduce every part of the error. Other steps leave a smooth part that hardly shows
    in the gradient, so they have to take it further.
    """
    return small_gradient(now, tol if now.conjugate else tol / INEXACT_FACTOR)


def value_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol


def value_or_point_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol or now.movement() <= tol


def value_and_point_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol and now.movement() <= tol


def value_and_gradient_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol and now.gradient_norm <= tol * (1 + abs(now.value))
