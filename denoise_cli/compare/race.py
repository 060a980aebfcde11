"""Running several solvers on the same problems."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from itertools import groupby, product
from statistics import fmean
from typing import Any

import numpy as np

from denoise_cli import pipeline
from denoise_cli.compare.baselines import BASELINES, NO_MODEL, filtered
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.image.corruption import Corruption
from denoise_cli.image.metrics import psnr, ssim
from denoise_cli.image.noise import corrupt
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array


@dataclass(frozen=True)
class Run:
    input: str
    density: float
    repeat: int
    solver: str
    model: str
    iterations: int
    function_evaluations: int
    gradient_evaluations: int
    restarts: int
    seconds: float
    objective: float
    psnr: float
    ssim: float
    converged: bool
    stop_reason: str
    curve: tuple[tuple[float, float], ...]
    """The objective and the gradient norm at each line of the log."""

    @property
    def problem(self) -> tuple[str, float, int]:
        return self.input, self.density, self.repeat


COLUMNS = [column.name for column in fields(Run) if column.name != "curve"]
AVERAGED = (
    "iterations",
    "function_evaluations",
    "gradient_evaluations",
    "seconds",
    "objective",
    "psnr",
    "ssim",
)


@dataclass(frozen=True)
class Race:
    entrants: Sequence[Restoration]
    densities: Sequence[float]
    repeats: int
    seed: int
    detection: Detection
    with_baselines: bool = False

    def __len__(self) -> int:
        """The number of runs on one image."""
        return (
            (len(self.entrants) + len(BASELINES) * self.with_baselines) * len(self.densities) * self.repeats
        )

    def run(self, name: str, clean: Array) -> Iterator[Run]:
        """Every entrant gets the same noise, mask and start. One thread, so that times compare."""
        for density, repeat in product(self.densities, range(self.repeats)):
            noisy = corrupt(clean, Corruption(density), np.random.default_rng(self.seed + repeat))
            found = pipeline.detect(Scene(noisy), self.detection)
            for baseline in BASELINES if self.with_baselines else ():
                yield self._baseline(baseline, (name, density, repeat), clean, noisy)
            for options in self.entrants:
                result = pipeline.restore(noisy, found, self.detection, options, jobs=1)
                yield Run(
                    input=name,
                    density=density,
                    repeat=repeat,
                    seconds=result.solver_seconds,
                    psnr=psnr(clean, result.image),
                    ssim=ssim(clean, result.image),
                    curve=tuple((line.objective, line.gradient_norm) for line in result.history),
                    **{
                        key: getattr(result, key)
                        for key in COLUMNS
                        if key != "seconds" and hasattr(result, key)
                    },
                )

    def _baseline(self, name: str, problem: tuple[str, float, int], clean: Array, noisy: Array) -> Run:
        began = time.perf_counter()
        image = filtered(name, noisy, self.detection)
        return Run(
            *problem,
            solver=name,
            model=NO_MODEL,
            iterations=0,
            function_evaluations=0,
            gradient_evaluations=0,
            restarts=0,
            seconds=time.perf_counter() - began,
            objective=math.nan,
            psnr=psnr(clean, image),
            ssim=ssim(clean, image),
            converged=True,
            stop_reason="baseline",
            curve=(),
        )


def averages(runs: Sequence[Run]) -> list[dict[str, Any]]:
    """One row for each image, density and solver: means over the noise draws."""
    rows = []
    for (name, density), together in groupby(runs, lambda run: (run.input, run.density)):
        group = list(together)
        for solver in dict.fromkeys(run.solver for run in group):
            own = [run for run in group if run.solver == solver]
            means = {key: fmean(getattr(run, key) for run in own) for key in AVERAGED}
            failed = sum(not run.converged for run in own)
            rows.append({"input": name, "density": density, "solver": solver, "failed": failed, **means})
    return rows


def performance_ratios(runs: Sequence[Run], measure: str) -> dict[str, list[float]]:
    """For each solver, its cost over the best one's on each problem (Dolan and More 2002), ascending.

    A run that did not converge has an infinite ratio.
    """
    ratios: dict[str, list[float]] = {run.solver: [] for run in runs}
    for _, together in groupby(runs, lambda run: run.problem):
        costs = {
            run.solver: max(getattr(run, measure), 1e-9) if run.converged else np.inf for run in together
        }
        best = min(costs.values())
        for solver, cost in costs.items():
            ratios[solver].append(cost / best if cost < np.inf else np.inf)
    return {solver: sorted(values) for solver, values in ratios.items()}
