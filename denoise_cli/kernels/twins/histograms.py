"""Histograms of local contrast in each block of a plane: what the classifier of `auto` is shown.

The bins' edges are round numbers on a roughly logarithmic scale. They decide nothing; the classifier does.
"""

import math

import numpy as np

from denoise_cli.kernels.layout import HISTOGRAM_BLOCK, HISTOGRAM_MARGIN, HISTOGRAMS
from denoise_cli.runtime.arrays import Array

CONTRASTS = (10, 35, 90)
"""In grey levels."""
RATIOS = (0.75, 2, 6)
"""Of a contrast to the spread of the surroundings. These serve faint data as well as bright."""
NEIGHBOUR_COUNTS = (1, 2, 3, 5, 8)
TONES = (8, 40, 100, 256)
LEVELS = (1, 12, 40, 84, 128, 172, 216, 244, 254.5)
RESIDUALS, SPREADS = (1e-6, 2, 6, 18), (1e-6, 4, 14, 48)
SPARSELY = 4
"""The histograms of all samples, as against those of rare ones, take every fourth column."""

AROUND = [(down, across) for down in (-1, 0, 1) for across in (-1, 0, 1) if down or across]
RING = [(down, across) for down in range(-2, 3) for across in range(-2, 3) if 2 in (abs(down), abs(across))]
FAR = [(-5, 0), (5, 0), (0, -5), (0, 5), (-4, -4), (-4, 4), (4, -4), (4, 4)]

Bins = tuple[Array, ...]
"""Which samples count, and then their place on each axis."""


def _bin(values: Array, edges: tuple[float, ...], unit: Array | int = 1) -> Array:
    return np.asarray(sum((values >= np.float32(edge) * unit).astype(np.int32) for edge in edges))


def _standing(value: Array, low: Array, high: Array, spread: Array) -> Bins:
    """For a value outside low..high: on which side, by what contrast, and by what ratio to the spread."""
    gap = np.maximum(value - high, low - value)
    contrast, ratio = _bin(gap, CONTRASTS), _bin(gap, RATIOS, spread)
    return contrast + ratio > 0, value > high, contrast, ratio


def _extremes(value: Array, around: Array, black: np.float32, white: np.float32) -> Bins:
    """For a black or white sample: how many neighbours are like it, and how far the nearest grey one is."""
    is_white = value >= white
    like = np.where(is_white, around >= white, around <= black).sum(axis=0)
    tone = np.where((around > black) & (around < white), np.abs(around - value), np.float32(256)).min(axis=0)
    return is_white | (value <= black), is_white, _bin(like, NEIGHBOUR_COUNTS), _bin(tone, TONES)


def _patterns(value: Array, around: Array, black: np.float32, white: np.float32) -> Bins:
    """How many like neighbours are at its sides, and how many at its corners. Dithering avoids the sides."""
    is_white = value >= white
    like = np.where(is_white, around >= white, around <= black)
    return (
        is_white | (value <= black),
        is_white,
        like[[1, 3, 4, 6]].sum(axis=0),
        like[[0, 2, 5, 7]].sum(axis=0),
    )


def _bins(
    padded: Array, sibling: Array, black: np.float32, white: np.float32, step: np.float32
) -> dict[str, Bins]:
    height, width = (length - 2 * HISTOGRAM_MARGIN for length in padded.shape)

    def at(offsets: list[tuple[int, int]], plane: Array = padded) -> Array:
        corners = ((HISTOGRAM_MARGIN + down, HISTOGRAM_MARGIN + across) for down, across in offsets)
        return np.stack([plane[top : top + height, left : left + width] for top, left in corners])

    [value], around, ring = at([(0, 0)]), at(AROUND), at(RING)
    near, far = np.sort(around, axis=0), np.sort(at(FAR), axis=0)
    is_extreme, median = (value <= black) | (value >= white), (near[3] + near[4]) * np.float32(0.5)

    # One other impulse among the neighbours does not hide a peak.
    peak = _standing(value, near[1], near[6], near[6] - near[1] + step)
    is_peak, is_strong = peak[3] > 0, peak[2] > 1
    low, high = ring.min(axis=0), ring.max(axis=0)
    blob = _standing(value, low, high, high - low + step)
    low, high = np.minimum(low, np.minimum(near[0], far[0])), np.maximum(high, np.maximum(near[7], far[7]))
    lone = _standing(value, low, high, high - low + step)
    # A line one pixel wide has two like neighbours.
    is_above, middle = value > median, (value + median) * np.float32(0.5)
    ridge = _standing(
        value, near[2], near[5], np.where(is_above, near[5] - near[0], near[7] - near[2]) + step
    )
    like = (around > middle) == is_above
    is_on_axis = (like[1] & like[6]) | (like[3] & like[4])

    [own], sides = at([(0, 0)], sibling), at([(-1, 0), (1, 0), (0, -1), (0, 1)], sibling)
    other = own - (sides[0] + sides[1] + (sides[2] + sides[3])) * np.float32(0.25)
    agreement = _bin(np.where(is_above, other, -other), (-0.25, 0.25), np.abs(value - median))

    every = np.broadcast_to(np.arange(width) % SPARSELY == 0, value.shape)
    extreme_neighbours = _bin(((around <= black) | (around >= white)).sum(axis=0), NEIGHBOUR_COUNTS)
    return {
        "extremes": _extremes(value, around, black, white),
        "peaks": (*peak, is_extreme),
        "lone peaks": (*lone, is_extreme),
        "blobs": (blob[0] & ~is_peak, *blob[1:], is_extreme),
        "spots": _standing(median, far[1], far[6], far[6] - far[1] + step),
        "ridges": (ridge[0] & ~is_peak, *ridge[1:], is_on_axis),
        "peak levels": (is_strong, _bin(value, LEVELS)),
        "peaks in colour": (is_strong, agreement, is_peak, is_extreme),
        "extreme patterns": _patterns(value, around, black, white),
        "levels": (every, _bin(value, LEVELS)),
        "extreme neighbours": (every & ~is_extreme, extreme_neighbours),
        "texture": (every, _bin(np.abs(value - median), RESIDUALS), _bin(near[6] - near[1], SPREADS)),
    }


def histograms(padded: Array, sibling: Array, black: float, white: float, step: float, out: Array) -> None:
    """Add a plane's counts to `out`, which is (blocks down, blocks across, bins).

    `padded` is on the scale of 0 to 255, with HISTOGRAM_MARGIN around it. `sibling` is another channel of the
    picture, or the same one. Values from `black` down and from `white` up are extreme. `step` is the least
    spread: the quantisation step.
    """
    bins, first = _bins(padded, sibling, np.float32(black), np.float32(white), np.float32(step)), 0
    for name, shape in HISTOGRAMS.items():
        counted, *axes = bins[name]
        rows, columns = np.nonzero(counted)
        places = first + np.ravel_multi_index([axis[counted].astype(np.intp) for axis in axes], shape)
        places += (rows // HISTOGRAM_BLOCK * out.shape[1] + columns // HISTOGRAM_BLOCK) * out.shape[2]
        out += np.bincount(places, minlength=out.size).reshape(out.shape).astype(out.dtype)
        first += math.prod(shape)
