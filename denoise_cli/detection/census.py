"""How often an extreme value occurs in each kind of surroundings.

Noise strikes every kind alike; true black and white favour some. The rarest rate is therefore the
noise density, and any excess over it is true saturation.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import CONTEXT_MARGIN, CONTEXT_SHAPE

CODES = math.prod(CONTEXT_SHAPE)


class Features(NamedTuple):
    """The parts of a context code. kernels/twins/contexts.py defines them."""

    siblings: Array
    sides: Array
    corners: Array
    line: Array
    tone: Array
    crowd: Array
    greys: Array


class Window(NamedTuple):
    """What a context takes in: the wide window's radius, its class boundaries, and the other channels."""

    reach: int
    steps: Array
    siblings: bool = True


def window_for(like: float, opposite: float, max_window: int) -> Window:
    """As in the adaptive median filter, denser noise calls for a wider window."""
    surviving = max(1 - like - opposite, 0.01)
    reach = min(round(0.6 + 1.2 / surviving), max_window // 2, CONTEXT_MARGIN)
    area = (2 * reach + 1) ** 2 - 1
    crowd = area * (like + surviving * np.array([0.1, 0.3, 0.5, 0.7, 0.9]))
    greys = area * surviving * np.array([0.15, 0.55])
    rule = 2 * CONTEXT_MARGIN * (like + 0.6 * surviving)
    return Window(reach, np.ceil([1, *np.maximum(crowd, 2), *greys, rule]).astype(np.uint16))


def context_codes(levels: Array, channel: int, window: Window) -> Array:
    """`levels` is (channels, height, width), with 255 for the value looked for."""
    siblings = levels[
        [other for other in range(min(len(levels), 3)) if other != channel][: 2 * window.siblings]
    ]
    codes = np.empty(levels.shape[1:], np.uint16)
    padded = np.pad(levels[channel], CONTEXT_MARGIN)
    kernels.contexts(padded, siblings, window.reach, window.steps, codes)
    return codes


class Census(NamedTuple):
    """For each context that occurs: its code, its features, its samples, and how many are extreme."""

    codes: Array
    features: Features
    samples: Array
    hits: Array

    @classmethod
    def take(cls, parts: Iterable[tuple[Array, Array]]) -> "Census":
        """`parts` are pairs of codes and the levels they surround."""
        counts = np.zeros((CODES, 2), np.int32)
        for codes, levels in parts:
            kernels.tally(codes.ravel(), levels.ravel(), counts)
        found = np.flatnonzero(counts.view(np.int64) != 0)
        others, hits = counts[found].T.astype(np.float64)
        return cls(found, Features(*np.unravel_index(found, CONTEXT_SHAPE)), others + hits, hits)

    def totals(self, classes: Array) -> tuple[Array, Array]:
        """Samples and hits, summed by class."""
        return np.bincount(classes, self.samples), np.bincount(classes, self.hits)


def excess(samples: Array, hits: Array, rate: float) -> Array:
    """The binomial deviance of each count that exceeds the rate: about the square of its z-score."""
    rate = min(max(rate, 1e-12), 1 - 1e-12)
    misses, expected = samples - hits, samples * rate + 1e-30
    deviance = hits * np.log(hits / expected + 1e-30) + misses * np.log(
        misses / (samples - samples * rate + 1e-30) + 1e-30
    )
    return np.asarray(2 * deviance * (hits > expected))


def joined(*features: Array) -> Array:
    """One class number for each combination of the features."""
    return np.asarray(np.ravel_multi_index(features, [int(feature.max()) + 1 for feature in features]))
