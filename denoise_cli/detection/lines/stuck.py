"""Rows that hold one value, over all of their length or a part, or that are black but for JPEG's ripple."""

from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.detection.lines.profiles import SEGMENT, Band, beside, midmean, ridge_of, segments
from denoise_cli.detection.lines.tuning import Tuning
from denoise_cli.image.components import run_starts
from denoise_cli.runtime.arrays import Array

WIDEST_STUCK = 16
"""Adjacent rows. A wider band is taken for picture."""
LONGEST_GAP = 4
"""A stuck row runs on past this many other values, as where a bad column crosses it."""
SHORTEST_RUN = 6
"""Fewer equal samples in a row may be chance."""
MOST_REPEATED = 0.75
"""If more of the samples beside such a run repeat too, it lies in a drawing."""


def _seeds(plane: Array, least_height: float) -> set[tuple[int, int, float]]:
    """The first row, the row after the last, and the value of each narrow band of constant segments."""
    levels, errors = (
        np.pad(values.T, ((0, 0), (0, 1)), constant_values=np.nan).ravel()
        for values in midmean(segments(plane))
    )
    jumps = np.nan_to_num(abs(np.diff(levels, prepend=np.nan, append=np.nan)), nan=np.inf)
    borders = np.flatnonzero(jumps)
    starts, widths = borders[:-1], np.diff(borders)
    is_constant = np.maximum.reduceat(errors, starts) == 0
    stands_out = np.minimum(jumps[starts], jumps[starts + widths]) > least_height / 2
    chosen = is_constant & stands_out & (widths <= min(WIDEST_STUCK, len(plane) - 1))
    columns, tops = np.divmod(starts[chosen], len(plane) + 1)
    values = np.sort(segments(plane)[tops, columns])[:, SEGMENT // 2]
    return set(zip(tops.tolist(), (tops + widths[chosen]).tolist(), values.tolist(), strict=True))


def _stretches(is_equal: Array) -> Iterator[slice]:
    for places in np.split(
        equal := np.flatnonzero(is_equal), np.flatnonzero(np.diff(equal) > LONGEST_GAP + 1) + 1
    ):
        if places.size >= min(2 * SEGMENT, is_equal.size):
            yield slice(int(places[0]), int(places[-1]) + 1)


def stuck_bands(plane: Array, least_height: float, tuning: Tuning) -> Iterator[Band]:
    for top, stop, value in sorted(_seeds(plane, least_height)):
        rows = slice(top, stop)
        for columns in _stretches((plane[rows] == value).all(axis=0)):
            if (beside(plane, rows)[:, columns] == value).mean(axis=1).max() > tuning.most_alike:
                continue
            height, shoulders = ridge_of(plane, Band(rows, columns))
            # Only a bright band, or a part of a row, could be the clipped top of something real.
            is_whole = columns.stop - columns.start >= plane.shape[1] - LONGEST_GAP
            is_beyond_doubt = is_whole and (stop - top == 1 or height < 0)
            if is_beyond_doubt or abs(height) > max(tuning.stuck_abruptness * shoulders, least_height):
                yield Band(rows, columns)


def short_runs(plane: Array, least_height: float, tuning: Tuning) -> Iterator[Band]:
    """Brief dropouts. Their one value is evidence only between rows that vary, unlike those beside a dash."""
    is_same, stands_out = plane[:, 1:] == plane[:, :-1], plane[1:] != plane[:-1]
    is_held = is_same[1:-1] & (stands_out[1:] & stands_out[:-1])[:, 1:]
    places = np.flatnonzero(is_held)
    bounds = run_starts(places, is_held.shape[1])
    is_long = np.diff(bounds) >= SHORTEST_RUN - 1
    for first, count in zip(
        places[bounds[:-1]][is_long].tolist(), np.diff(bounds)[is_long].tolist(), strict=True
    ):
        row, left = first // is_held.shape[1] + 1, first % is_held.shape[1]
        band = Band(slice(row, row + 1), slice(left, left + count + 1))
        if is_same[[row - 1, row + 1], left : left + count].mean(axis=1).max() > MOST_REPEATED:
            continue
        height, shoulders = ridge_of(plane, band)
        ends = plane[row, [end for end in (left - 1, left + count + 1) if 0 <= end < plane.shape[1]]]
        is_abrupt = ((plane[row, left] - ends) * height > tuning.end_share * height**2).any()
        if is_abrupt and abs(height) > max(tuning.stuck_abruptness * shoulders, 2 * least_height):
            yield band


def black_bands(plane: Array, tuning: Tuning) -> Iterator[Band]:
    """Of 8-bit grey levels. One is added to black, or any dark row among dim ones would pass."""
    levels = np.pad(midmean(plane)[0], 2)
    for width in range(1, min(WIDEST_STUCK + 1, len(plane) - 1)):
        profiles = sliding_window_view(levels, width + 4)
        near, far = profiles[:, [1, -2]], profiles[:, [0, -1]]
        is_black = profiles[:, 2:-2].max(axis=1) + 1 < tuning.black_share * near.min(axis=1)
        is_abrupt = (tuning.stuck_abruptness * abs(far - near) < near).all(axis=1)
        for top in np.flatnonzero(is_black & is_abrupt).tolist():
            yield Band(slice(top, top + width), slice(0, plane.shape[1]))
