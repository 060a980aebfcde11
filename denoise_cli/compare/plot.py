"""Convergence curves and performance profiles."""

import io
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter

from denoise_cli.compare.baselines import NO_MODEL
from denoise_cli.compare.race import Run, performance_ratios

PROFILES = {"iterations": "iterations", "function_evaluations": "function evaluations", "seconds": "time"}


def _style(place: int) -> dict[str, Any]:
    # Lines narrow down the list, so that solvers with the same curve all stay visible.
    dashes = ("-", "--", "-.", ":")[(place + place // 10) % 4]
    return {"color": f"C{place % 10}", "linestyle": dashes, "linewidth": max(2.4 - 0.2 * place, 1.2)}


def _convergence(gap_axes: Axes, gradient_axes: Axes, runs: Sequence[Run]) -> None:
    lowest = min((objective for run in runs for objective, _ in run.curve), default=0.0)
    for place, run in enumerate(runs):
        gaps = [objective / lowest - 1 if objective > lowest > 0 else math.nan for objective, _ in run.curve]
        gap_axes.plot(gaps, **_style(place))
        gradient_axes.plot([norm or math.nan for _, norm in run.curve], **_style(place))
    problem = f"{Path(runs[0].input).name} at {runs[0].density:.0%}".encode("ascii", "replace").decode()
    for axes, label in ((gap_axes, "objective / lowest found - 1"), (gradient_axes, "gradient norm")):
        axes.set(xlabel="iteration", ylabel=label, yscale="log" if lowest > 0 else "linear")
        axes.set_title(problem, parse_math=False)


def _profile(axes: Axes, runs: Sequence[Run], measure: str) -> None:
    ratios = performance_ratios(runs, measure)
    end = 1.1 * max((ratio for values in ratios.values() for ratio in values if ratio < math.inf), default=1)
    for place, (solver, values) in enumerate(ratios.items()):
        corners = [1, *(ratio for ratio in values if 1 < ratio < math.inf), end]
        shares = [sum(ratio <= corner for ratio in values) / len(values) for corner in corners]
        axes.step(corners, shares, where="post", label=f" {solver}", **_style(place))
    if end > 4:
        axes.set_xscale("log", base=2)
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.set(xlim=(1, end), ylim=(-0.03, 1.03), title=f"Performance profile: {PROFILES[measure]}")
    axes.set(xlabel="within this factor of the best", ylabel="share of problems")


def draw(runs: Sequence[Run], file_type: str) -> bytes:
    """Curves for the first image at the highest density; profiles over every problem."""
    # A baseline does not iterate.
    runs = [run for run in runs if run.model != NO_MODEL]
    figure = Figure(figsize=(13, 8), layout="constrained")
    grid = figure.add_gridspec(2, 1)
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    shown = max((run.problem for run in runs if run.input == runs[0].input), key=lambda p: (p[1], -p[2]))
    gap_axes, gradient_axes = top.subplots(1, 2)
    _convergence(gap_axes, gradient_axes, [run for run in runs if run.problem == shown])
    for axes, measure in zip(bottom.subplots(1, len(PROFILES)), PROFILES, strict=True):
        _profile(axes, runs, measure)
    for panel in figure.axes:
        panel.grid(alpha=0.3)
    bottom.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=8, frameon=False)
    picture = io.BytesIO()
    figure.savefig(picture, format=file_type, dpi=100)
    return picture.getvalue()
