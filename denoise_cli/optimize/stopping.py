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


StopRule = Callable[[Progress, float], bool]


def small_gradient(now: Progress, tol: float) -> bool:
    """The default. The change in value alone fires early: one short step looks like arrival."""
    return now.gradient_norm <= tol * now.first_gradient_norm


def value_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol


def value_or_point_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol or now.movement() <= tol


def value_and_point_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol and now.movement() <= tol


def value_and_gradient_settled(now: Progress, tol: float) -> bool:
    return now.value_change <= tol and now.gradient_norm <= tol * (1 + abs(now.value))
