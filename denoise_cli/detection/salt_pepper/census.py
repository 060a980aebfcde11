"""How often an extreme value occurs in each kind of surroundings.

Noise strikes every kind alike; true black and white favour some. The rarest rate is therefore the
noise density, and any excess over it is true saturation.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import CONTEXT_MARGIN, CONTEXT_SHAPE
from denoise_cli.runtime.arrays import Array

CODES = math.prod(CONTEXT_SHAPE)
FAR_TONE, NO_TONE, RULE = 4, 6, 3

NEAREST_REACH, REACH_BY_SURVIVORS = 0.6, 1.2
"""The wide window's radius, and its growth as fewer samples survive. Wider is steadier, and blurs small
type."""
CROWD_SHARES, GREY_SHARES, RULE_SHARE = (0.1, 0.3, 0.5, 0.7, 0.9), (0.15, 0.55), 0.6
"""Class boundaries, as shares of the samples that the noise spared. More classes leave fewer samples in
each."""


class Features(NamedTuple):
    """A sample's surroundings, itself left out. "Like" samples hold the extreme that is looked for."""

    siblings: Array
    """The pixel's other channels: 0 no news, 1 to 3 grey and ever nearer the extreme, 4 or 5 one or both
    like."""
    sides: Array
    """How many of the four side neighbours are like."""
    corners: Array
    """How many of the four corner neighbours are like, halved and rounded up."""
    line: Array
    """How fully like samples line up through it: from 0, not at all, to RULE, a long row or column."""
    tone: Array
    """How far the nearest grey is from the extreme: 64 levels or more from FAR_TONE on; NO_TONE if none."""
    crowd: Array
    """How many like samples the wide window holds beyond the noise's own; 0 is none at all."""
    greys: Array
    """How many grey samples the wide window holds: few, some or mostly."""

    @property
    def siblings_are_grey(self) -> Array:
        return np.asarray((self.siblings >= 1) & (self.siblings <= 3))


class Window(NamedTuple):
    """What a context takes in: the wide window's radius, its class boundaries, and the other channels."""

    reach: int
    steps: tuple[int, ...]
    siblings: bool = True


def window_for(like: float, opposite: float, max_window: int) -> Window:
    """As in the adaptive median filter, denser noise calls for a wider window."""
    surviving = max(1 - like - opposite, 0.01)
    reach = min(round(NEAREST_REACH + REACH_BY_SURVIVORS / surviving), max_window // 2, CONTEXT_MARGIN)
    area = (2 * reach + 1) ** 2 - 1
    crowd = area * (like + surviving * np.array(CROWD_SHARES))
    greys = area * surviving * np.array(GREY_SHARES)
    rule = 2 * CONTEXT_MARGIN * (like + RULE_SHARE * surviving)
    return Window(reach, tuple(map(math.ceil, [1, *np.maximum(crowd, 2), *greys, rule])))


def context_codes(levels: Array, channel: int, window: Window) -> Array:
    """`levels` is (channels, height, width), with 255 for the value looked for."""
    siblings = levels[
        [other for other in range(min(len(levels), 3)) if other != channel][: 2 * window.siblings]
    ]
    codes = np.empty(levels.shape[1:], np.uint16)
    kernels.contexts(levels[channel], siblings, window.reach, np.array(window.steps, np.uint16), codes)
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
