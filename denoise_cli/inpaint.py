"""Phase 2: minimise a model over the masked samples, tile by tile."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from denoise_cli import atlas, tiles
from denoise_cli.arrays import Array
from denoise_cli.detection.amf import adaptive_median
from denoise_cli.history import Entry, Trace
from denoise_cli.levels import Range
from denoise_cli.memory import reuse_freed_blocks
from denoise_cli.metrics import squared_error
from denoise_cli.models.classic import ClassicObjective
from denoise_cli.models.colour import ChannelGroup, channel_groups
from denoise_cli.models.fill import smooth_fill
from denoise_cli.models.rounds import CLASSIC_TOL, ImageObjective, Round, edge_rounds, packed_rounds
from denoise_cli.optimize.loop import CONVERGED, ITERATION_CAP, Iterate, minimize
from denoise_cli.optimize.solvers import DEFAULT_SOLVER, SOLVERS
from denoise_cli.options import DEFAULT_WINDOW, Restoration
from denoise_cli.threads import ordered_map

ROUND_CAP = 5000
CLASSIC_TILE = 1024
"""Larger, so that the papers' images are one problem, as they are in the papers."""

Progress = Callable[[int, int], None]
"""Called with the parts done and the parts in all."""


@dataclass(frozen=True)
class Task:
    """Arrays are (height, width, channels)."""

    image: Array
    mask: Array
    scale: Range
    options: Restoration
    max_window: int = DEFAULT_WINDOW
    reference: Array | None = None


def inpaint(task: Task, out: Array, jobs: int | None, progress: Progress | None = None) -> list[Trace]:
    """Write restored values into `out`, at masked samples only."""
    reuse_freed_blocks()
    height, width, channels = task.image.shape
    density = tiles.local_density(task.mask)
    if task.options.model == "classic":
        side, groups = CLASSIC_TILE, [ChannelGroup(list(range(channels)), np.eye(channels))]
    else:
        side, groups = tiles.TILE, channel_groups(task.image, task.mask, density)
    two_tone = _is_two_tone(task)
    # A channel restored apart gets what it would get as an image of its own.
    densities = [
        tiles.local_density(task.mask[..., group.channels[0], None])
        if len(group.channels) == 1 < channels
        else density
        for group in groups
    ]

    def restore_part(part: tuple[tiles.Window, ChannelGroup, float]) -> Trace | None:
        core, group, density = part
        if (core_with_noise := tiles.shrunk_to_noise(core, task.mask)) is None:
            return None
        tile = tiles.with_halo(core_with_noise, task.mask, density)
        return _restore_tile(task, tile, group, density, two_tone, out)

    parts = [
        (core, *pair)
        for core in tiles.cores(height, width, side)
        for pair in zip(groups, densities, strict=True)
    ]
    traces = []
    for done, trace in enumerate(ordered_map(restore_part, parts, jobs), start=1):
        if trace:
            traces.append(trace)
        if progress:
            progress(done, len(parts))
    return traces


def _restore_tile(
    task: Task, tile: tiles.Tile, group: ChannelGroup, density: float, two_tone: bool, out: Array
) -> Trace | None:
    block, mask = (_planes(array, tile.seen, group) for array in (task.image, task.mask))
    in_core = np.zeros_like(mask)
    in_core[:, *tile.inner] = mask[:, *tile.inner]
    answers = targets = np.flatnonzero(in_core)
    if not targets.size:
        return None
    rounds: Iterable[Round]
    if task.options.model == "edge" and (packed := atlas.pack(mask, targets)):
        answers, targets = packed.centres, packed.source.take(packed.centres)
        grey, mask = task.scale.to_grey(block.take(packed.source)), mask.take(packed.source)
        rounds = packed_rounds(smooth_fill(grey, mask, density), mask, packed.seamless, group.covariance)
    else:
        rounds = _rounds(task, task.scale.to_grey(block), mask, group, density)
    clean = None if task.reference is None else _planes(task.reference, tile.seen, group).take(targets)

    def finished(planes: Array) -> Array:
        grey = planes.take(answers)
        return task.scale.from_grey(np.float32(255) * (grey > 127.5) if two_tone else grey, out.dtype)

    def error(objective: ImageObjective, x: Array) -> float:
        return 0.0 if clean is None else squared_error(clean[None], finished(objective.image(x))[None])

    planes, trace = _minimise(rounds, task.options, error)
    block.ravel()[targets] = finished(planes)
    for channel, plane in zip(group.channels, block, strict=True):
        out[*tile.core, channel] = plane[tile.inner]
    return trace


def sketch(planes: Array, mask: Array) -> Array:
    """A quick edge-model fill of (channels, height, width), for detectors to compare with."""
    density, filled = tiles.local_density(mask.transpose(1, 2, 0)), planes.copy()
    for channels, covariance in channel_groups(planes.transpose(1, 2, 0), mask.transpose(1, 2, 0), density):
        start = smooth_fill(planes[channels], mask[channels], density)
        rounds = edge_rounds(start, mask[channels], covariance, density, "sketch")
        filled[channels], _ = _minimise(rounds, Restoration(SOLVERS[DEFAULT_SOLVER]), lambda *_: 0.0)
    return filled.clip(0, 255)


def _planes(array: Array, window: tiles.Window, group: ChannelGroup) -> Array:
    return np.array([array[*window, channel] for channel in group.channels], order="C")


def _is_two_tone(task: Task) -> bool:
    """Whether every known sample is black or white, as in a bilevel scan. Repairs then are too."""
    if task.options.model == "classic":
        return False
    for step in (16, 1):
        values, unknown = task.image[::step], task.mask[::step]
        black, white = (values == task.scale.low) & ~unknown, (values == task.scale.high) & ~unknown
        if not (black | white | unknown).all():
            return False
    return True


def _rounds(task: Task, grey: Array, mask: Array, group: ChannelGroup, density: float) -> Iterable[Round]:
    options = task.options
    if options.model != "classic":
        return edge_rounds(smooth_fill(grey, mask, density), mask, group.covariance, density, options.model)
    if (mask & (grey > 0) & (grey < 255)).any():
        start = smooth_fill(grey, mask, density)
    else:
        start = np.where(mask, [adaptive_median(plane.clip(0, 255), task.max_window) for plane in grey], grey)
    # float32 is twice as fast, and enough for the default stop on a well-rounded potential.
    gentle = options.tol is None and options.potential != "power" and 1 <= options.alpha <= 1000
    start = start.astype(np.float32 if gentle else np.float64)
    objective = ClassicObjective(start, mask, options.potential, options.alpha, options.weight)
    return [Round("classic", objective, CLASSIC_TOL)]


def _minimise(
    rounds: Iterable[Round], options: Restoration, error: Callable[[ImageObjective, Array], float]
) -> tuple[Array, Trace]:
    trace, spent = Trace(), 0
    for name, objective, tol in rounds:
        entries = trace.rounds[name] = []

        def observe(
            now: Iterate, objective: ImageObjective = objective, entries: list[Entry] = entries
        ) -> None:
            missed = error(objective, now.point.x)
            entries.append(Entry(now.point.value, now.gradient_norm, now.step, missed, now.restart))

        began = time.perf_counter()
        cap = ROUND_CAP if options.max_iter is None else options.max_iter - spent
        point, reason, effort = minimize(
            objective,
            options.solver,
            tol=options.tol or tol,
            max_iter=cap,
            stop=options.stop,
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
        if reason == ITERATION_CAP and options.max_iter is not None:
            break
    return planes, trace
