"""From the classifier's odds to the damage that is worth a trial, and the places to try it."""

import numpy as np

from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT, Logits
from denoise_cli.image.findings import Suspicions
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array

IMPULSES = {EXACT: "exact impulses", INEXACT: "inexact impulses"}
MIXED_GAIN = 2.3
"""Added to the log odds of inexact impulses beside exact ones. The classifier names one kind a frame."""


def _centres(places: Array, count: int, reach: int) -> list[tuple[int, int]]:
    """The likeliest blocks, over `reach` apart. Each damage counts less for every one that it has."""
    centres = list[tuple[int, int]]()
    while len(centres) < count and np.isfinite(places.flat[best := places.argmax()]):
        kind, row, column = map(int, np.unravel_index(best, places.shape))
        places[
            :, max(row - reach, 0) : row + reach + 1, max(column - reach, 0) : column + reach + 1
        ] = -np.inf
        places[kind] -= 1
        centres.append((row, column))
    return centres


def suspicions_of(logits: Logits, kinds: Array, bands: list[slice], shape: tuple[int, ...]) -> Suspicions:
    """`bands` are the rows that the classifier saw, and `kinds` the impulses that it is sure of."""
    others = np.logaddexp(logits.frame[CLEAN], logits.frame[[INEXACT, EXACT]])
    odds = np.concatenate([logits.frame[EXACT:] - others, logits.defects])
    odds[1] += MIXED_GAIN * (kinds == EXACT).any()

    named = dict(zip((*IMPULSES.values(), *DEFECTS), odds.tolist(), strict=True))

    def centres(count: int, side: int, only: str | None) -> list[tuple[float, float]]:
        places = np.concatenate([logits.blocks[EXACT:] - logits.blocks[CLEAN], logits.places])
        places += np.minimum(odds, 0)[:, None, None] - places.max(axis=(1, 2), keepdims=True)
        places = places[[only in (None, name) for name in named]]
        tops = [top for rows in bands for top in range(rows.start, rows.stop, HISTOGRAM_BLOCK)]
        return [
            ((tops[row] + HISTOGRAM_BLOCK / 2) / shape[0], (column + 0.5) * HISTOGRAM_BLOCK / shape[1])
            for row, column in _centres(places, count, side // HISTOGRAM_BLOCK // 2)
        ]

    return Suspicions(named, tuple(name for kind, name in IMPULSES.items() if (kinds == kind).any()), centres)
