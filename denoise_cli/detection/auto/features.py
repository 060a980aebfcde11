"""What the classifier is shown: histograms of each block, and a few facts about the frame."""

import math

import numpy as np

from denoise_cli.image.levels import Range
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK, HISTOGRAM_MARGIN, HISTOGRAMS
from denoise_cli.runtime.arrays import Array

BINS = sum(map(math.prod, HISTOGRAMS.values()))
FLOAT_STEP = 1e-3
"""In grey levels: what stands for the quantisation step of floats."""
USUAL_PIXELS = 256 * 256
"""A larger frame's totals are scaled down to this area, so that they stay among those of the fit."""
MOST_PIXELS = 1024 * 1024
"""The fit has seen no larger frame, and a larger one is said to be this size."""


def _step(image: Array, scale: Range) -> float:
    return FLOAT_STEP if image.dtype.kind == "f" else min(255 / scale.span, 1)


def block_histograms(image: Array, ends: Range, scale: Range, rows: slice = slice(None)) -> Array:
    """(blocks down, blocks across, BINS) for these rows. Any number of channels counts as three.

    `ends` are the values that exact impulses would take, and `scale` is the range that contrast is judged on.
    """
    height, width, channels = image.shape
    (top, bottom, _), margin = rows.indices(height), HISTOGRAM_MARGIN
    above, below = min(top, margin), min(height - bottom, margin)
    spare = ((0, 0), (margin - above, margin - below), (margin, margin))
    planes = scale.to_grey(np.pad(image[top - above : bottom + below].transpose(2, 0, 1), spare, "reflect"))
    black, white = scale.to_grey(np.array(ends, np.float64)).tolist()
    counts = np.zeros((-(-(bottom - top) // HISTOGRAM_BLOCK), -(-width // HISTOGRAM_BLOCK), BINS), np.float32)
    for channel, plane in enumerate(planes):
        kernels.histograms(plane, planes[channel - 1], black, white, _step(image, scale), counts)
    if channels != 3:
        counts *= np.float32(3 / channels)
    return counts


def frame_features(image: Array, scale: Range, totals: Array, pixels: int) -> Array:
    """BINS numbers and five facts. `totals` are the histograms summed over this many pixels."""
    facts = (
        math.log(min(pixels, MOST_PIXELS) / USUAL_PIXELS) / 2,
        math.log(_step(image, scale)) / 4,
        image.shape[2] > 1,
        image.dtype.itemsize > 1,
        image.dtype.kind == "f",
    )
    return np.concatenate([np.log1p(totals * min(USUAL_PIXELS / pixels, 1)), facts], dtype=np.float32)
