"""The iteration loop that serves every solver."""

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.kernels.active import kernels
from denoise_cli.optimize.line_search import Origin
from denoise_cli.optimize.objective import Line, Objective, Point
from denoise_cli.optimize.solvers import Solver
from denoise_cli.optimize.state import State
from denoise_cli.optimize.stopping import Progress, StopRule, small_gradient
from denoise_cli.runtime.arrays import Array

CONVERGED = "converged"
ITERATION_CAP = "iteration cap reached"
SEARCH_FAILED = "line search failed"

# A direction this close to a right angle with the gradient descends in name only.
LEAST_COSINE = 1e-2
# A gradient this small, per unknown, is rounding error.
NEGLIGIBLE_GRADIENT = {"f": 1e-4, "d": 1e-10}


@dataclass
class Effort:
    iterations: int = 0
    function_evaluations: int = 0
    gradient_evaluations: int = 0
    restarts: Counter[str] = field(default_factory=Counter)


class Iterate(NamedTuple):
    """Passed to the observer: once for the start, then after each step."""

    point: Point
    gradient_norm: float
    step: float
    restart: str


class Outcome(NamedTuple):
    point: Point
    reason: str
    effort: Effort


class _Heading(NamedTuple):
    direction: Array
    slope: float
    dd: float


class _CountedLine:
    """Counts the distinct steps at which a search asks for a value or a slope."""

    def __init__(self, line: Line, effort: Effort) -> None:
        self._line, self._effort = line, effort
        self._values: dict[float, float] = {}
        self._last_slope_at = math.nan
        self.exact_step = line.exact_step

    def value(self, step: float) -> float:
        if step not in self._values:
            self._effort.function_evaluations += 1
            self._values[step] = self._line.value(step)
        return self._values[step]

    def slope(self, step: float) -> float:
        self._effort.gradient_evaluations += 1
        self._last_slope_at = step
        return self._line.slope(step)

    def point(self, step: float) -> Point:
        self._effort.gradient_evaluations += step != self._last_slope_at
        return self._line.point(step)


def minimize(
    objective: Objective,
    solver: Solver,
    *,
    tol: float,
    max_iter: int,
    stop: StopRule = small_gradient,
    observe: Callable[[Iterate], None] = lambda _: None,
) -> Outcome:
    """Descend from the objective's starting point. Every step lowers the value."""
    effort = Effort(function_evaluations=1, gradient_evaluations=1)
    point = objective.start()
    gg = kernels.dot(point.gradient, point.gradient)
    first_norm = math.sqrt(gg)
    negligible = NEGLIGIBLE_GRADIENT[point.x.dtype.char] ** 2 * point.x.size
    observe(Iterate(point, first_norm, 0.0, ""))
    state: State | None = None
    memory: list[object] = []
    curvature, conjugate = None, True

    while gg > negligible:
        if effort.iterations >= max_iter:
            return Outcome(point, ITERATION_CAP, effort)
        proposal = "" if state is None else _propose(solver, state)
        while True:
            heading = _Heading(-point.gradient, -gg, gg) if isinstance(proposal, str) else proposal
            line = _CountedLine(objective.line(point, heading.direction, heading.slope), effort)
            step = solver.search(line, Origin(point.value, heading.slope, gg, heading.dd, curvature))
            if step is not None:
                break
            if isinstance(proposal, str):
                return Outcome(point, SEARCH_FAILED, effort)
            proposal, curvature = SEARCH_FAILED, None
        restart = proposal if isinstance(proposal, str) else ""
        if restart:
            effort.restarts[restart] += 1
            memory.clear()

        previous, point = point, line.point(step)
        direction, slope, dd = heading
        state = State(
            point.gradient,
            previous.gradient,
            direction,
            step,
            g0g0=gg,
            g0d=slope,
            dd=dd,
            memory=memory,
            products=point.products,
        )
        gg, curvature = state.gg, state.sy / state.ss if state.sy > 0 < state.ss else None
        conjugate &= abs(state.gd) <= -1e-3 * slope and abs(state.gg - state.gy) <= 1e-3 * state.g0g0
        effort.iterations += 1
        observe(Iterate(point, math.sqrt(gg), step, restart))
        change = (previous.value - point.value) / max(abs(point.value), 1e-300)
        movement = partial(_relative_length, state.ss, point.x)
        if stop(Progress(point.value, change, math.sqrt(gg), first_norm, movement, conjugate), tol):
            break
    return Outcome(point, CONVERGED, effort)


def _relative_length(squared_length: float, x: Array) -> float:
    return math.sqrt(squared_length / max(kernels.dot(x, x), 1e-300))


def _propose(solver: Solver, state: State) -> _Heading | str:
    """The rule's direction, or the reason to restart from the negative gradient."""
    with np.errstate(all="ignore"):
        try:
            answer = np.asarray(solver.rule(state, **solver.rule_constants), state.g.dtype, order="C")
        except ArithmeticError:
            return "vanishing denominator"
        except Exception as error:
            raise DenoiseError(f"solver {solver.name} raised {type(error).__name__}: {error}") from error
        if answer.shape not in ((), state.g.shape):
            raise DenoiseError(f"solver {solver.name} must return a number or a vector shaped like g")
        if answer.ndim:
            direction, slope, dd = answer, kernels.dot(state.g, answer), kernels.dot(answer, answer)
        else:
            slope, dd = kernels.turn(state.g, float(answer), state.d, direction := np.empty_like(state.g))
    if not math.isfinite(slope + dd):
        return "direction not finite"
    if not (dd > 0 and slope < -LEAST_COSINE * math.sqrt(state.gg * dd)):
        return "not a descent direction"
    return _Heading(direction, slope, dd)
