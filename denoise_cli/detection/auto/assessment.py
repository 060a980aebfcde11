"""From the classifier's odds to a map of the noise, and the names of whatever else was seen."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.advice import REMARKS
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
from denoise_cli.detection.auto.suspicions import suspicions_of
from denoise_cli.detection.networks import Weights, sigmoid
from denoise_cli.detection.scene import Scene
from denoise_cli.image.components import greatest, label
from denoise_cli.image.findings import Suspicions
from denoise_cli.image.levels import Range
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

FALSE_ALARM_COST = 20
"""Changing a clean picture is this many times as bad as leaving a noisy one. Lower odds earn a trial."""
MOST_BLOCKS = 0.9
"""Noise in a smaller share of the blocks than this is partial."""
PARTIAL_RARITY = 2
"""Partial noise needs odds this many times higher. The fit sees it more often than users do, while a dithered
or stippled panel is common."""
ICON_BLOCKS = 9
"""In so small a picture every pixel may be meant, and a few specks of any value prove nothing."""
FEWEST_PIXELS = 16
"""The fit has seen no smaller picture, so the odds mean nothing there."""
FALSE_ADVICE_COST = 3
"""Naming holes that are not there is this many times as bad as missing them."""
MISSED_BLOCK_COST = 5
"""Within a noisy picture, a block that is passed over costs more than one that is examined in vain."""
REGION_ODDS = 9
"""A group of blocks counts only if one of them is this likely to be noisy."""
LEAST_REGION_COVER = 2 / 3
"""Of the greatest cover. A further group of inexact blocks with none so covered is likely dots of type."""
HALF_COVERED = 0.5
"""A frame with a block that is less covered than this has a clean margin."""


class Assessment(NamedTuple):
    kinds: Array
    """(blocks down, blocks across): CLEAN, EXACT or INEXACT."""
    cover: Array
    """The share of each block that lies within the noise."""
    seen: tuple[str, ...]
    """What is worth a word, and no trial."""
    suspicions: Suspicions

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


def _kinds(logits: Logits) -> Array:
    odds, kinds = _log_odds(logits.frame), np.full(logits.blocks.shape[1:], CLEAN, np.uint8)
    if odds > math.log(FALSE_ALARM_COST):
        found = _regions(logits.blocks, sigmoid(logits.cover))
        is_partial = np.count_nonzero(found) < MOST_BLOCKS * found.size
        is_icon = found.size <= ICON_BLOCKS and found.max() == INEXACT
        if not is_icon and (not is_partial or odds > math.log(FALSE_ALARM_COST * PARTIAL_RARITY)):
            kinds = found
    return kinds


def _assessment(logits: Logits, kinds: Array, bands: list[slice], shape: tuple[int, ...]) -> Assessment:
    seen = tuple(
        name
        for name, odds in zip(DEFECTS, logits.defects, strict=True)
        if odds > math.log(FALSE_ADVICE_COST) and name in REMARKS
    )
    return Assessment(kinds, sigmoid(logits.cover), seen, suspicions_of(logits, kinds, bands, shape))


def assess(
    scene: Scene, ends: Range, scale: Range, weights: Weights, *, is_damaged: bool = False
) -> Assessment:
    """A sample of the frame will do if it shows noise throughout, or a large, plainly clean photograph.

    If that `is_damaged` all the same, the rest is read for other defects.
    """
    image, embeddings = scene.image, dict[tuple[int, int], Embedding]()

    def logits_of(bands: list[slice]) -> Logits:
        new = [rows for rows in bands if (rows.start, rows.stop) not in embeddings]
        embedded = ordered_map(partial(embed, weights, image, ends, scale), new, scene.jobs)
        embeddings.update(zip(((rows.start, rows.stop) for rows in new), embedded, strict=True))
        return classify(weights, image, scale, [embeddings[rows.start, rows.stop] for rows in bands])

    grid = tuple(-(-side // HISTOGRAM_BLOCK) for side in image.shape[:2])
    if bands := sampling.spaced_rows(image, ends):
        first = _assessment(logits := logits_of(bands), _kinds(logits), bands, image.shape)
        if first.is_throughout:
            return first._replace(kinds=np.full(grid, first.kinds.max()), cover=np.ones(grid))
        # The faint defects of an instrument's frame can lie anywhere, so that is seen whole.
        if image.dtype == np.uint8 and sampling.is_large(image) and not first.kinds.any():
            if speckled := sampling.speckled_rows(image, ends, bands):
                logits = logits_of(bands := bands + speckled)
            if _log_odds(logits.frame) < 0:
                logits = logits_of(bands := sampling.all_rows(image)) if is_damaged else logits
                return _assessment(logits, np.full(grid, CLEAN), bands, image.shape)._replace(
                    cover=np.ones(grid)
                )
    logits = logits_of(bands := sampling.all_rows(image))
    return _assessment(logits, _kinds(logits) * (image[..., 0].size >= FEWEST_PIXELS), bands, image.shape)
