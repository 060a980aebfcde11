"""Running a model's rounds with a solver, and keeping the record."""

import time
from collections.abc import Callable, Iterable

from denoise_cli.optimize.loop import CONVERGED, ITERATION_CAP, Iterate, minimize
from denoise_cli.restoration.history import Entry, Trace
from denoise_cli.restoration.models.problem import ImageObjective, Round
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array

ROUND_CAP = 5000


def minimise(
    rounds: Iterable[Round],
    settings: Restoration,
    error: Callable[[ImageObjective, Array], float],
    reach: Callable[[float], None] = lambda share: None,
) -> tuple[Array, Trace]:
    trace, spent = Trace(), 0
    for name, stage, objective, tol, share_before in rounds:
        reach(share_before)
        entries = trace.rounds[stage, name] = []

        def observe(
            now: Iterate, objective: ImageObjective = objective, entries: list[Entry] = entries
        ) -> None:
            missed = error(objective, now.point.x)
            entries.append(Entry(now.point.value, now.gradient_norm, now.step, missed, now.restart))

        began = time.perf_counter()
        cap = ROUND_CAP if settings.max_iter is None else settings.max_iter - spent
        point, reason, effort = minimize(
            objective,
            settings.solver,
            tol=settings.tol or tol,
            max_iter=cap,
            stop=settings.stop,
            observe=observe,
        )
        trace.seconds += time.perf_counter() - began
        planes = objective.accept(point.x)
        spent += effort.iterations
        trace.function_evaluations += effort.function_evaluations
        trace.gradient_evaluations += effort.gradient_evaluations
        trace.restarts += effort.restarts
        if reason != CONVERGED:
            trace.reason = reason
        if reason == ITERATION_CAP and settings.max_iter is not None:
            break
    return planes, trace
