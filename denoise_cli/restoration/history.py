"""The record of a minimisation, and how the records of a large image's parts become one."""

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from denoise_cli.optimize.loop import CONVERGED


@dataclass(frozen=True)
class Iteration:
    """One line of the log. Each round opens with a line for its starting point, whose step is 0."""

    iteration: int
    round: str
    objective: float
    gradient_norm: float
    step: float
    psnr: float | None = None
    restart: str = ""


class Entry(NamedTuple):
    objective: float
    gradient_norm: float
    step: float
    squared_error: float
    restart: str


@dataclass
class Trace:
    """What happened in one part of the image, or in several merged."""

    rounds: dict[tuple[int, str], list[Entry]] = field(default_factory=dict)
    """By stage and name."""
    function_evaluations: int = 0
    gradient_evaluations: int = 0
    restarts: Counter[str] = field(default_factory=Counter)
    reason: str = CONVERGED
    seconds: float = 0.0


def merge(traces: list[Trace]) -> Trace:
    """As if the parts ran in step: objectives add, and a part that has finished keeps its last value."""
    names = {name for trace in traces for name in trace.rounds}
    merged = Trace()
    for name in sorted(names):
        runs = [trace.rounds[name] for trace in traces if name in trace.rounds]
        idle = sum(_error_outside(trace, name) for trace in traces if name not in trace.rounds)
        merged.rounds[name] = [_merged_entry(runs, at, idle) for at in range(max(map(len, runs)))]
    for trace in traces:
        merged.function_evaluations = max(merged.function_evaluations, trace.function_evaluations)
        merged.gradient_evaluations = max(merged.gradient_evaluations, trace.gradient_evaluations)
        merged.seconds += trace.seconds
        merged.restarts |= trace.restarts
        if trace.reason != CONVERGED:
            merged.reason = trace.reason
    return merged


def _error_outside(trace: Trace, name: tuple[int, str]) -> float:
    """A part's error during a round that it skips: that of its start, or of its end."""
    runs = list(trace.rounds.values())
    return (runs[0][0] if name < min(trace.rounds) else runs[-1][-1]).squared_error


def _merged_entry(runs: list[list[Entry]], at: int, idle_error: float) -> Entry:
    now = [run[min(at, len(run) - 1)] for run in runs]
    moving = [run[at] for run in runs if at < len(run)]
    return Entry(
        math.fsum(entry.objective for entry in now),
        math.hypot(*(entry.gradient_norm for entry in now)),
        math.fsum(entry.step for entry in moving) / len(moving),
        math.fsum(entry.squared_error for entry in now) + idle_error,
        next((entry.restart for entry in moving if entry.restart), ""),
    )
