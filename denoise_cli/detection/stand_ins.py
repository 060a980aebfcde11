"""Plausible values for the samples that a detector must not be swayed by."""

import numpy as np

from denoise_cli.image.filters import local_mean, ranked
from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array

MEDIAN_SAMPLES = 1 << 16
"""The median is taken over about this many, to save time."""
REACH_SIGMA = 2.0
FAINT = 1e-3
HUGE = 1e30


def _medians(values: Array, usable: Array) -> Array:
    """Of the usable samples in each 3x3 window, so that a defect beside a hole does not spread into it."""
    # The others are too high and too low by turns, and so nearly cancel.
    signs = [np.resize(np.array([1, -1], np.float32), length) for length in values.shape]
    medians = ranked(np.where(usable, values, np.outer(HUGE * signs[0], signs[1])), np.ones((3, 3), bool), 4)[
        0
    ]
    return np.where(usable & (abs(medians) < HUGE), medians, values)


def with_stand_ins(image: Array, ignored: Array | None) -> Array:
    """Each ignored sample becomes the mean of the others near it or, far from any, their overall median."""
    if ignored is None:
        return image
    filled = image.copy()
    for channel in range(image.shape[2]):
        plane, hidden = image[..., channel], ignored[..., channel]
        usable = ~hidden & np.isfinite(plane)
        values = plane[usable] if usable.any() else image[~ignored & np.isfinite(image)]
        typical = (
            float(np.median(values[:: max(1, values.size // MEDIAN_SAMPLES)].astype(np.float64)))
            if values.size
            else 0.0
        )
        offsets = np.where(usable, np.subtract(plane, typical, dtype=np.float64), 0).clip(-HUGE / 2, HUGE / 2)
        nearby = local_mean(
            _medians(offsets.astype(np.float32), usable), np.maximum(usable, np.float32(FAINT)), REACH_SIGMA
        )
        filled[..., channel][hidden] = cast_values(nearby[hidden].astype(np.float64) + typical, image.dtype)
    return filled
