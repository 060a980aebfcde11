"""The scale on which a picture is restored. A few far samples must not decide it."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.levels import Range, cast_values, infer_range, nominal_range, observed_range, thinned
from denoise_cli.runtime.arrays import Array

BULK_PERCENTILES = (2, 98)
"""The bulk of the values lies between these."""
FAR = 4
"""In spans of the bulk. A scale four times too wide adds 3% to the error, and one of sixteen times 20%."""
HEADROOM = 0.5
"""The linear part reaches this many spans beyond the bulk. With less, the models follow a sky's grain."""
MOST_SENTINELS = 4
"""More values than this beyond a gap are a part of the picture, such as bright objects with sharp edges."""


class WorkingScale(NamedTuple):
    """Linear from 0 to 255, and logarithmic beyond, where stars and highlights lie."""

    linear: Range
    limits: Range
    """Repairs stay within these, unless they lie among sentinels."""
    has_tails: bool = False
    """Whether any known sample lies beyond the linear part."""
    sentinels: tuple[float, ...] = ()
    """Values beyond a wide gap, such as an undeclared nodata value. They say nothing of their neighbours."""

    def to_grey(self, values: Array) -> Array:
        if not self.has_tails:
            return self.linear.to_grey(values)
        shares = self.linear.shares(values)
        inside = shares.clip(0, 1)
        beyond = shares - inside
        return np.asarray(255 * (inside + np.sign(beyond) * np.log1p(np.abs(beyond))), np.float32)

    def from_grey(self, grey: Array, dtype: np.dtype[np.generic]) -> Array:
        with np.errstate(over="ignore"):
            if self.has_tails:
                inside = grey.clip(0, 255)
                beyond = (grey - inside).astype(np.float64) / 255
                grey = inside + 255 * np.sign(beyond) * np.expm1(np.abs(beyond))
            return cast_values(self.linear.to_units(grey).clip(*self.limits), dtype)


def working_scale(image: Array, unknown: Array, given: Range | None = None) -> WorkingScale:
    """For the samples that are not `unknown`. A `given` range is the linear part, and the limits."""
    if image.dtype.itemsize == 1:
        whole = given or infer_range(image)
        return WorkingScale(whole, whole)
    known, whole = observed_range(image, ~unknown), infer_range(image)
    bulk, sentinels = _bulk(image, unknown, known, whole), tuple[float, ...]()
    if _is_far(known, bulk) and (sentinels := _sentinels(image[~unknown], bulk, given)):
        sound = ~np.isin(image, np.array(sentinels, image.dtype))
        known = observed_range(image, sound & ~unknown)
        whole = nominal_range(observed_range(image, sound), image.dtype)
        bulk = _bulk(image, unknown | ~sound, known, whole)
    if given:
        return WorkingScale(given, given, known.low < given.low or known.high > given.high, sentinels)
    if _is_far(known, bulk):
        room = HEADROOM * bulk.span
        linear = Range(max(bulk.low - room, known.low), min(bulk.high + room, known.high))
        return WorkingScale(linear.widened(), known, True, sentinels)
    # Wild flagged samples must not squeeze the picture into a corner of the range either.
    candidates = ((whole, 4), (nominal_range(known, image.dtype), 64))
    linear = next((wide for wide, share in candidates if known.span >= wide.span / share), known.widened())
    return WorkingScale(linear, linear, False, sentinels)


def _is_far(known: Range, bulk: Range) -> bool:
    return known.span > FAR * bulk.span


def _bulk(image: Array, unknown: Array, known: Range, whole: Range) -> Range:
    sample = thinned(image)[~thinned(unknown)]
    # However common they are, the two extremes may be sentinels.
    between = sample[(sample > known.low) & (sample < known.high)]
    is_black_and_white = not between.size and known.low == 0 and known == whole
    if is_black_and_white or not sample.size:
        return known
    if between.size:
        return Range(*np.percentile(between, BULK_PERCENTILES, method="nearest").tolist()).widened()
    level = np.percentile(sample, 50, method="nearest").item()
    return Range(level, level).widened()


def _sentinels(known: Array, bulk: Range, given: Range | None) -> tuple[float, ...]:
    """On each side of the bulk: the last few values, if a gap before them dwarfs all that is nearer."""
    found: list[float] = []
    near = Range(min(bulk.low, given.low), max(bulk.high, given.high)) if given else bulk
    with np.errstate(over="ignore", invalid="ignore"):
        below, above = np.unique(known[known < near.low])[::-1], np.unique(known[known > near.high])
        for tail, start, other_end in ((below, *near), (above, *near[::-1])):
            values = [start, *tail[-MOST_SENTINELS - 1 :].tolist()][-MOST_SENTINELS - 1 :]
            reach = np.abs(np.array(values, np.float64) - float(other_end))
            if (gaps := np.flatnonzero(np.diff(reach) > FAR * reach[:-1])).size:
                found += values[gaps[0] + 1 :]
    return tuple(found)
