"""A frame's own prior. Where most peaks of some height are defects, a doubtful one is likely to be too."""

import numpy as np

from denoise_cli.detection.networks import sigmoid
from denoise_cli.detection.sharp.classifier import COSMIC_RAYS
from denoise_cli.detection.sharp.features import Shapes
from denoise_cli.detection.sharp.tuning import Tuning
from denoise_cli.runtime.arrays import Array

LIKE_HEIGHT = 1.6
"""A peak is compared with those whose height is within this factor of its own."""


def _ratios(heights: Array, peaks: Array, odds: Array, tuning: Tuning) -> Array:
    """Of defects to others, among the peaks that are about as high as each of these heights."""
    order = np.argsort(peaks, kind="stable")
    sums = np.append(0, np.cumsum(sigmoid(odds[order]), dtype=np.float64))
    first, last = np.searchsorted(peaks[order], (heights / LIKE_HEIGHT, heights * LIKE_HEIGHT))
    defects = sums[last] - sums[first]
    return np.asarray((defects + tuning.unseen_peaks) / (last - first - defects + tuning.unseen_peaks))


def gains(heights: Array, odds: Array, shapes: Shapes, kind: int, tuning: Tuning) -> Array:
    """What each candidate's log odds gain. The heights are positive."""
    is_like = shapes.is_peak & (odds > -tuning.unlike_odds)
    ratios = _ratios(heights, heights[is_like], odds[is_like], tuning)
    from_crowd = (tuning.crowd_weight * np.log(ratios)).clip(0, tuning.most_from_crowd)
    if kind == COSMIC_RAYS:
        # Hits are sought among stars. The sharpest of those are lone, but none is abrupt.
        return np.asarray(tuning.hits_share * shapes.abruptness * from_crowd)
    # Among many stars, a few are lone by chance.
    is_unusual = _ratios(heights, heights[shapes.is_peak], odds[shapes.is_peak], tuning).clip(max=1)
    return np.asarray(np.maximum(from_crowd, tuning.lone_gain * shapes.loneness * is_unusual))
