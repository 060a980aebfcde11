"""Phase 2: minimise a model over the masked samples, tile by tile."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from denoise_cli.image.findings import Anchor, graded, trust_of
from denoise_cli.image.metrics import squared_error
from denoise_cli.image.windows import Part, Window, cores, shrunk_to_noise
from denoise_cli.restoration import atlas, models, tiles
from denoise_cli.restoration.history import Trace
from denoise_cli.restoration.holes import hole_limits
from denoise_cli.restoration.minimise import minimise
from denoise_cli.restoration.models.colour import ChannelGroup, channel_groups
from denoise_cli.restoration.models.fill import smooth_fill
from denoise_cli.restoration.models.problem import ImageObjective, Problem
from denoise_cli.restoration.progress import Meter, Progress
from denoise_cli.restoration.scale import WorkingScale
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.lazy import load
from denoise_cli.runtime.memory import reusing_freed_blocks
from denoise_cli.runtime.threads import ordered_map

if TYPE_CHECKING:
    from denoise_cli.image.neighbours import Neighbourhood
    from denoise_cli.restoration.temporal import Guide

HOLDS_A_HOLE = 0.05
"""With this much trust in its samples, a solid patch owes nothing to what lies beyond a tile's halo."""
SURVEYED_SAMPLES, SURVEYED_ROWS = 1 << 22, 32
"""Of a large picture with targets, about this many samples are surveyed, in bands of this many rows."""
SMALL_TILE, LARGE_FRAME = 360, 1 << 24
"""A side for frames with targets and over so many samples. It halves a thread's memory, for 4% more time."""

Deliver = Callable[[Window, int, Array], None]
"""Called with a window, a channel, and a plane in which the wanted samples hold their repairs."""


@dataclass(frozen=True)
class Task:
    """Arrays are (height, width, channels)."""

    image: Array
    mask: Array
    """The samples whose values are not to be relied on."""
    scale: WorkingScale
    settings: Restoration
    max_window: int
    anchor: Anchor | None
    reference: Array | None
    wanted: Array
    """Those of them to restore. The others stay as they are."""
    neighbours: "Neighbourhood | None" = None
    has_close_targets: bool = False
    """Whether the anchor's come from other frames."""

    def cut(self, part: tuple[slice | Array, ...]) -> "Task":
        return replace(
            self,
            image=self.image[part],
            mask=self.mask[part],
            anchor=self.anchor and Anchor(self.anchor.target[part], self.anchor.grades[part]),
            reference=None if self.reference is None else self.reference[part],
            wanted=self.wanted[part],
            neighbours=self.neighbours and self.neighbours.cut(part),
        )


@reusing_freed_blocks()
def inpaint(task: Task, deliver: Deliver, jobs: int | None, progress: Progress | None = None) -> list[Trace]:
    height, width, _ = task.image.shape
    model, groups = task.settings.model, _groups(task)
    two_tone = model.adapts and task.anchor is None and _is_two_tone(task)
    guide = None
    if task.neighbours:
        guide = load(__package__, "temporal:Guide")(task.neighbours, task.scale, task.settings)

    side = min(model.tile, SMALL_TILE) if task.anchor and task.image.size > LARGE_FRAME else model.tile
    parts = [(core, *pair) for core in cores(height, width, side, tiles.ALIGNMENT) for pair in groups]
    meter, traces = Meter(progress, len(parts), model.steps), []

    def restore_part(number: int) -> Trace | None:
        core, group, density = parts[number]
        near = slice(group.channels[0], group.channels[-1] + 1)
        if (core_with_noise := shrunk_to_noise(core, task.wanted[..., near], tiles.ALIGNMENT)) is None:
            return None

        def holes(window: Window) -> Array:
            return _trusted_below(task.cut((*window, near)), HOLDS_A_HOLE)

        tile = tiles.with_halo(core_with_noise, task.image.shape, holes, density, model.context)
        return _restore_tile(
            task, tile, group, density, two_tone, guide, deliver, partial(meter.reach, number)
        )

    for number, trace in enumerate(ordered_map(restore_part, range(len(parts)), jobs, meter.abandon)):
        if trace:
            traces.append(trace)
        meter.reach(number, 1)
    return traces


def _groups(task: Task) -> list[tuple[ChannelGroup, float]]:
    """The channels that are restored together, and the density of the noise in them."""
    if task.anchor and (step := task.image.size // SURVEYED_SAMPLES) > 1:
        task = replace(task, neighbours=None).cut((np.arange(len(task.image)) // SURVEYED_ROWS % step == 0,))
    # Samples that are trusted more than the model leave no gap in the picture.
    gaps, channels = _trusted_below(task, 1), task.image.shape[2]
    density, groups = tiles.local_density(gaps), [ChannelGroup(list(range(channels)), np.eye(channels))]
    if task.settings.model.adapts:
        picture = task.image if task.anchor is None else task.anchor.target
        groups = channel_groups(picture, gaps, density, task.scale.linear)
    # A channel restored apart gets what it would get as an image of its own.
    return [
        (
            group,
            tiles.local_density(gaps[..., group.channels[0], None])
            if len(group.channels) == 1 < channels
            else density,
        )
        for group in groups
    ]


def _trusted_below(task: Task, least: float) -> Array:
    if task.anchor is None:
        return task.mask
    below = task.anchor.grades < graded(least)
    return np.asarray(np.logical_and(below, task.mask, out=below))


def _restore_tile(
    task: Task,
    tile: Part,
    group: ChannelGroup,
    density: float,
    two_tone: bool,
    guide: "Guide | None",
    deliver: Deliver,
    reach: Callable[[float], None],
) -> Trace | None:
    block, mask = (_planes(array, tile.seen, group) for array in (task.image, task.mask))
    in_core = np.zeros_like(mask)
    in_core[:, *tile.inner] = _planes(task.wanted, tile.core, group)
    answers = targets = np.flatnonzero(in_core)
    if not targets.size:
        return None
    model, seamless = task.settings.model, None
    layers = [block, mask, *(_planes(array, tile.seen, group) for array in task.anchor or ())]
    if model.packs and not guide and (packed := atlas.pack(mask, targets)):
        answers, targets, seamless = packed.centres, packed.source.take(packed.centres), packed.seamless
        layers = [layer.take(packed.source) for layer in layers]
    values, mask, *soft = layers
    grey, trust = task.scale.to_grey(values), trust_of(soft[1]) if soft else None
    if trust is not None:
        grey = np.where(trust > 0, task.scale.to_grey(soft[0]), grey)
    among_sentinels = _set_sentinels_aside(task.scale, values, grey, mask, density)
    problem = Problem(grey, mask, group.covariance, density, task.settings, task.max_window, seamless, trust)
    problem = problem._replace(has_close_targets=task.has_close_targets)
    problem = guide.with_targets(problem, tile.seen, group.channels) if guide else problem
    clean = None if task.reference is None else _planes(task.reference, tile.seen, group).take(targets)

    limits = hole_limits(grey, problem.lost()) if model.adapts else None

    def finished(planes: Array) -> Array:
        grey = (limits.apply(planes) if limits else planes).take(answers)
        repairs = task.scale.from_grey(np.float32(255) * (grey > 127.5) if two_tone else grey, block.dtype)
        for value, among in among_sentinels:
            repairs[among.take(answers)] = value
        return repairs

    def error(objective: ImageObjective, x: Array) -> float:
        return 0.0 if clean is None else squared_error(clean[None], finished(objective.image(x))[None])

    planes, trace = minimise(load(models.__name__, model.rounds)(problem), task.settings, error, reach)
    block.ravel()[targets] = finished(planes)
    for channel, plane in zip(group.channels, block, strict=True):
        deliver(tile.core, channel, plane[tile.inner])
    return trace


def _set_sentinels_aside(
    scale: WorkingScale, values: Array, grey: Array, mask: Array, density: float
) -> list[tuple[float, Array]]:
    """Fills them in `grey` from their neighbours. Returns each one's value, and where it is the majority."""
    found = [(value, places) for value in scale.sentinels if (places := (values == value) & ~mask).any()]
    if found:
        hidden = np.logical_or.reduce([places for _, places in found])
        grey[hidden] = smooth_fill(grey, mask | hidden, density)[hidden]
    return [(value, smooth_fill(places * np.float32(255), mask, density) > 127.5) for value, places in found]


def _planes(array: Array, window: Window, group: ChannelGroup) -> Array:
    return np.array([array[*window, channel] for channel in group.channels], order="C")


def _is_two_tone(task: Task) -> bool:
    """Whether every known sample is black or white, as in a bilevel scan. Repairs then are too."""
    for step in (16, 1):
        values, unknown = task.image[::step], task.mask[::step]
        explained = unknown.copy()
        for tone in (*task.scale.linear, *task.scale.sentinels):
            explained |= values == tone
        if not explained.all():
            return False
    return True
