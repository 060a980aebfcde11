"""Profiles across rows. A bad line jumps and jumps back, where a line seen through optics has shoulders."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.arrays import Array

SEGMENT = 12
"""Rows are judged in pieces of this many samples. A defect over part of a row must fill two."""
SAMPLES_ALONG = 1024
IQR_TO_ERROR = 0.81
"""From the interquartile range of n Gaussian samples to the error of their midmean, times the root of n."""


class Band(NamedTuple):
    """Adjacent rows, or a part of them."""

    rows: slice
    columns: slice


class Ridges(NamedTuple):
    """One row for each place at which a band of some width could start."""

    height: Array
    """The smaller of the jumps at its two sides, and negative for a dark band. 0 for a step or a slope."""
    shoulders: Array
    """The steps just outside it, and half of what its two jumps differ by. A steady slope does not count."""


def runs(where: Array) -> Iterator[slice]:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).tolist()
    return map(slice, edges[::2], edges[1::2])


def midmean(values: Array) -> tuple[Array, Array]:
    """The mean of the middle half along the last axis, and its standard error."""
    count = values.shape[-1]
    middle = np.sort(values)[..., count // 4 : count - count // 4]
    return middle.mean(axis=-1), (middle[..., -1] - middle[..., 0]) * (IQR_TO_ERROR / count**0.5)


def segments(rows: Array) -> Array:
    """(rows, segments, SEGMENT). The few samples left over are not used."""
    return rows[:, : rows.shape[1] // SEGMENT * SEGMENT].reshape(len(rows), -1, SEGMENT)


def thinned(rows: Array) -> Array:
    return rows[:, :: max(rows.shape[1] // SAMPLES_ALONG, 1)]


def _minmod(first: Array, second: Array) -> Array:
    """The one nearer to zero, or zero if their signs differ."""
    return np.asarray(np.clip(first, np.minimum(second, 0), np.maximum(second, 0)))


def ridges(steps: Array, width: int) -> Ridges:
    """`steps` are the differences between adjacent rows. At the frame's border, one side stands for both."""
    padded = np.pad(steps, [(2, 2)] + [(0, 0)] * (steps.ndim - 1), constant_values=np.nan)
    before, rise = padded[: -width - 2], padded[1 : -width - 1]
    fall, after = -padded[width + 1 : -1], -padded[width + 2 :]
    before, rise, fall, after = (
        np.where(np.isnan(own), other, own)
        for own, other in ((before, after), (rise, fall), (fall, rise), (after, before))
    )
    slope = _minmod(before, -after)
    rise, fall = rise - slope, fall + slope
    return Ridges(_minmod(rise, fall), abs(before - slope) + abs(after + slope) + abs(rise - fall) / 2)


def ridge_of(plane: Array, band: Band) -> tuple[float, float]:
    """The height and the shoulders of one band. Those are at least the error of the measurement."""
    first, width = max(band.rows.start - 2, 0), band.rows.stop - band.rows.start
    steps, errors = midmean(np.diff(thinned(plane[first : band.rows.stop + 2, band.columns]), axis=0))
    height, shoulders = (values[band.rows.start - first] for values in ridges(steps, width))
    return float(height), float(max(shoulders, errors[[0, -1]].mean()))


def beside(plane: Array, rows: slice) -> Array:
    """The one or two rows that border these."""
    return plane[[row for row in (rows.start - 1, rows.stop) if 0 <= row < len(plane)]]
