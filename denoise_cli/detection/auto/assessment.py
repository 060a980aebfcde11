"""From the classifier's odds to a map of the noise, and the names of whatever else was seen."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.auto import sampling
from denoise_cli.detection.auto.classifier import (
    CLEAN,
    DEFECTS,
    EXACT,
    INEXACT,
    Embedding,
    Logits,
    classify,
    embed,
)
from denoise_cli.detection.networks import Weights, sigmoid
from denoise_cli.detection.scene import Scene
from denoise_cli.image.components import greatest, label
from denoise_cli.image.levels import Range
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

FALSE_ALARM_COST = 30
"""Changing a clean picture is this many times as bad as leaving a noisy one. Lower odds earn advice."""
MOST_BLOCKS = 0.9
"""Noise in a smaller share of the blocks than this is partial."""
PARTIAL_RARITY = 3
"""Partial noise needs odds this many times higher. The fit sees it more often than users do, while a dithered
or stippled panel is common."""
ICON_BLOCKS = 9
"""In so small a picture every pixel may be meant, and a few specks of any value prove nothing."""
FALSE_ADVICE_COST = 4
"""Naming a defect that is not there is this many times as bad as missing one."""
MISSED_BLOCK_COST = 5
"""Within a noisy picture, a block that is passed over costs more than one that is examined in vain."""
REGION_ODDS = 9
"""A group of blocks counts only if one of them is this likely to be noisy."""
LEAST_REGION_COVER = 2 / 3
"""Of the greatest cover. A further group of inexact blocks with none so covered is likely dots of type."""
HALF_COVERED = 0.5
"""A frame with a block that is less covered than this has a clean margin."""
SUSPECTED = {EXACT: "exact impulses", INEXACT: "inexact impulses"}


class Assessment(NamedTuple):
    kinds: Array
    """(blocks down, blocks across): CLEAN, EXACT or INEXACT."""
    cover: Array
    """The share of each block that lies within the noise."""
    seen: tuple[str, ...]
    """What is worth a word and no repair: some of DEFECTS, and of SUSPECTED."""

    @property
    def is_throughout(self) -> bool:
        """Whether one kind of noise fills the frame."""
        return bool(self.kinds.min() == self.kinds.max() != CLEAN and self.cover.min() > HALF_COVERED)


def _log_odds(logits: Array) -> Array:
    """Of either kind of noise against none."""
    return np.asarray(np.logaddexp(logits[EXACT], logits[INEXACT]) - logits[CLEAN])


def _regions(logits: Array, cover: Array) -> Array:
    """Thresholding with hysteresis. Each connected region takes the kind that its blocks favour."""
    odds = _log_odds(logits)
    places = np.flatnonzero(odds > -math.log(MISSED_BLOCK_COST))
    labels = np.zeros_like(places) if places.size == odds.size else label(places, odds.shape)
    count = int(labels.max(initial=-1)) + 1
    is_inexact = np.bincount(labels, np.tanh(logits[INEXACT] - logits[EXACT]).take(places), count) > 0
    is_sure = greatest(odds.take(places), labels, count) > math.log(REGION_ODDS)
    covers = greatest(cover.take(places), labels, count)
    is_sure &= ~is_inexact | (covers >= LEAST_REGION_COVER * covers[is_sure].max(initial=0))
    kinds = np.full(odds.shape, CLEAN, np.uint8)
    kinds.flat[places] = np.where(is_sure, np.where(is_inexact, INEXACT, EXACT), CLEAN)[labels]
    return kinds


def _judged(logits: Logits) -> Assessment:
    seen = [
        name for name, odds in zip(DEFECTS, logits.defects, strict=True) if odds > math.log(FALSE_ADVICE_COST)
    ]
    odds, kinds = _log_odds(logits.frame), np.full(logits.blocks.shape[1:], CLEAN, np.uint8)
    cover = sigmoid(logits.cover)
    if odds > math.log(FALSE_ALARM_COST):
        found = _regions(logits.blocks, cover)
        is_partial = np.count_nonzero(found) < MOST_BLOCKS * found.size
        is_icon = found.size <= ICON_BLOCKS and found.max() == INEXACT
        if not is_icon and (not is_partial or odds > math.log(FALSE_ALARM_COST * PARTIAL_RARITY)):
            kinds = found
    if odds > 0 and not kinds.any():
        seen.append(SUSPECTED[int(logits.frame[EXACT:].argmax()) + EXACT])
    return Assessment(kinds, cover, tuple(seen))


def assess(scene: Scene, ends: Range, scale: Range, weights: Weights) -> Assessment:
    """A sample of the frame will do if it shows noise throughout, or a large, plainly clean photograph."""
    image = scene.image

    def embedded(bands: list[slice]) -> list[Embedding]:
        return list(ordered_map(partial(embed, weights, image, ends, scale), bands, scene.jobs))

    def is_plainly_clean(sample: list[Embedding]) -> bool:
        suspects = embedded(sampling.speckled_rows(image, ends, spaced))
        return bool(_log_odds(classify(weights, image, scale, sample + suspects).frame) < 0)

    if spaced := sampling.spaced_rows(image, ends):
        first = _judged(classify(weights, image, scale, sample := embedded(spaced)))
        # The faint defects of an instrument's frame can lie anywhere, so that is seen whole.
        may_be_clean = image.dtype == np.uint8 and sampling.is_large(image) and not first.kinds.any()
        if first.is_throughout or (may_be_clean and is_plainly_clean(sample)):
            grid = -(-len(image) // HISTOGRAM_BLOCK), first.kinds.shape[1]
            return Assessment(np.full(grid, first.kinds.max()), np.ones(grid), first.seen)
    return _judged(classify(weights, image, scale, embedded(sampling.all_rows(image))))
