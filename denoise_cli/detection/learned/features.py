"""What the network is shown. Training uses this same code."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import local_mean, ranked
from denoise_cli.runtime.arrays import Array

FEATURES = 8
"""For each channel and, in colour, for the brightness too: JPEG keeps impulses sharp only there."""
LUMA = (0.299, 0.587, 0.114)
SQUARE = np.ones((3, 3), bool)
END_WIDTH = 12
"""How far from black or white, in grey levels, a sample still looks like a smeared impulse."""


class Inputs(NamedTuple):
    features: Array
    """(height, width, FEATURES for each plane), each of about unit size."""
    guesses: Array
    """(3, channels, height, width): the sample, its median, and the mean of the mid-tones around it."""


def network_inputs(planes: Array) -> Inputs:
    """`planes` is float32 (channels, height, width), from 0 to 255."""
    channels, height, width = planes.shape
    sources = (
        [*planes, LUMA[0] * planes[0] + LUMA[1] * planes[1] + LUMA[2] * planes[2]]
        if channels > 1
        else [*planes]
    )
    features = np.empty((len(sources), FEATURES, height, width), np.float32)
    guesses = np.empty((3, *planes.shape), np.float32)
    for channel, (plane, out) in enumerate(zip(sources, features, strict=True)):
        from_middle = plane - 127.5
        to_end = 127.5 - np.abs(from_middle)
        near_end = 1 / (1 + (to_end / END_WIDTH) ** 2)
        median = ranked(plane, SQUARE, 4)[0]
        # In dense noise the median is often an impulse itself; this mean seldom is.
        mid_tones = local_mean(plane, (1.02 - near_end) ** 2, 0.8)
        residual = plane - median
        size = np.abs(residual)
        out[0], out[1], out[2] = from_middle / 64, residual / 32, size / 32
        out[3], out[4] = 2 * residual / (size + 8), (mid_tones - median) / 16
        out[5], out[6], out[7] = 2 * near_end, to_end < 0.5, 2 * size / (size + 3) - 1
        if channel < channels:
            guesses[:, channel] = plane, median, mid_tones
    return Inputs(features.reshape(-1, height, width).transpose(1, 2, 0), guesses)
