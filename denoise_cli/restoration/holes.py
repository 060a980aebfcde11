"""Limits on the fill of a wide hole, where a smooth model would ring, or ramp across a step in depth."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.components import run_starts
from denoise_cli.runtime.arrays import Array

SOLID_PICTURE = 0.8
"""If a smaller share of the known samples' neighbours are known, the holes are only dense noise."""
RIM = 7
"""The known samples in a square of this side, at each end of a hole's row and column, are around it."""
WIDEST_GAP = 40
"""A wider hole is held only within the values around all of the tile's holes."""
STEP_CONTRAST = 1.5
"""Two sides are separate surfaces if they differ by this many times what their own slopes could add up to."""


class Limits(NamedTuple):
    """For some samples of a tile. Each goes no lower than `low` and no higher than `high`."""

    places: Array
    low: Array
    high: Array
    is_step: Array
    """Where it takes the nearer of the two."""

    def apply(self, planes: Array) -> Array:
        values, limited = planes.take(self.places).clip(self.low, self.high), planes.copy()
        nearer = np.where(2 * values > self.low + self.high, self.high, self.low)
        limited.ravel()[self.places] = np.where(self.is_step, nearer, values)
        return limited


def _in_wide_holes(lost: Array) -> Array:
    """The samples that lie in a solid 3x3 patch."""
    solid = lost[:, :-2] & lost[:, 1:-1] & lost[:, 2:]
    solid, wide = solid[:, :, :-2] & solid[:, :, 1:-1] & solid[:, :, 2:], np.zeros_like(lost)
    for down, across in np.ndindex(3, 3) if solid.any() else ():
        wide[:, down:, across:][:, : solid.shape[1], : solid.shape[2]] |= solid
    return np.flatnonzero(wide)


def _ends_of_runs(every: Array, places: Array, width: int) -> Array:
    """The samples just before and just after each place's run of `every` along a row, or -1 at the border."""
    starts = run_starts(every, width)
    run = np.searchsorted(every[starts[:-1]], places, "right") - 1
    first, after = every[starts[run]], every[starts[run + 1] - 1] + 1
    return np.array([np.where(first % width, first - 1, -1), np.where(after % width, after, -1)])


def _nearest_known(lost: Array, places: Array) -> Array:
    """(2 axes, 2 ways, places): the known samples at the ends of the column and the row, or -1."""
    (_, height, width), every = lost.shape, np.flatnonzero(lost)

    def turned(at: Array, rows: int, columns: int) -> Array:
        plane, within = np.divmod(at, rows * columns)
        return np.where(at < 0, -1, (plane * columns + within % columns) * rows + within // columns)

    down = _ends_of_runs(np.sort(turned(every, height, width)), turned(places, height, width), height)
    return np.array([turned(down, width, height), _ends_of_runs(every, places, width)])


def _range_near(planes: Array, lost: Array, ends: Array) -> tuple[Array, Array]:
    """The least and the greatest known value near each end."""
    distinct, which = np.unique(ends.clip(0), return_inverse=True)
    (plane, row, column), steps = np.unravel_index(distinct, lost.shape), np.arange(RIM) - RIM // 2
    columns = (column + steps[:, None]).clip(0, lost.shape[2] - 1)
    low, high = np.full((2, distinct.size), [[np.inf], [-np.inf]], np.float32)
    known = np.where(lost, np.float32(np.nan), planes)
    for step in steps:
        at = (plane * lost.shape[1] + (row + step).clip(0, lost.shape[1] - 1)) * lost.shape[2] + columns
        for values in known.take(at):
            low, high = np.fmin(low, values), np.fmax(high, values)
    return np.where(ends < 0, np.inf, low[which]), np.where(ends < 0, -np.inf, high[which])


def hole_limits(planes: Array, lost: Array) -> Limits | None:
    """Arrays are (channels, height, width). None if there is no wide hole."""
    known = ~lost[:, ::4]
    if np.count_nonzero(known[..., 1:] & known[..., :-1]) <= SOLID_PICTURE * np.count_nonzero(known[..., 1:]):
        return None
    if not (places := _in_wide_holes(lost)).size or (ends := _nearest_known(lost, places)).max() < 0:
        return None
    lows, highs = _range_near(planes, lost, ends)

    # A step is looked for across the narrower way. In colour it would leave fringes.
    spans = np.where((ends < 0).any(axis=1), np.inf, np.diff(ends, axis=1)[:, 0] / [[lost.shape[2]], [1]])
    across = np.s_[spans.argmin(axis=0), :, np.arange(places.size)]
    sides, roughness = np.sort(planes.take(ends[across])), (highs - lows)[across].max(axis=1).clip(0)
    with np.errstate(invalid="ignore"):
        explained = roughness * (1 + spans.min(axis=0) / RIM)
    is_step = (len(planes) == 1) & (sides[:, 1] - sides[:, 0] > STEP_CONTRAST * explained)
    low, high = np.where(is_step, sides.T, (lows.min(axis=(0, 1)), highs.max(axis=(0, 1))))
    # In the open, limits from a row and a column would show as streaks.
    is_open = spans.min(axis=0) > WIDEST_GAP
    low[is_open], high[is_open] = lows.min(), highs.max()
    return Limits(places, low, high, is_step & ~is_open)
