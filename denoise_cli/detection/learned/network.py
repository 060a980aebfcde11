"""Running the network: a three-level U-Net, one for grey and one for colour."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.networks import Weights, u_net
from denoise_cli.image.filters import gaussian_taps
from denoise_cli.image.windows import Window
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import IMPULSE_FEATURES
from denoise_cli.runtime.arrays import Array

NAMES = {1: "grey", 3: "colour"}
"""Of the networks, by the number of channels."""
STRIDE = 4
"""The coarsest level has one cell for this many pixels each way."""
LUMA = (0.299, 0.587, 0.114)
MID_TONE_TAPS = gaussian_taps(0.8)


class Inputs(NamedTuple):
    """The sources are the channels, and in colour the brightness: JPEG keeps impulses sharp only there."""

    features: Array
    """(height, width, IMPULSE_FEATURES for each source)."""
    guesses: Array
    """(3, sources, height, width): the sample, its median, and the mean of the mid-tones around it."""


class Prediction(NamedTuple):
    """Arrays are (channels, height, width) unless said otherwise."""

    damage: Array
    """The logit that a sample is damaged."""
    estimate: Array
    smear: Array
    """One channel: the chance that impulses hereabouts have run into their neighbours."""


def network_inputs(planes: Array) -> Inputs:
    """`planes` is float32 (1 or 3, height, width), from 0 to 255. Training uses this same code."""
    channels, height, width = planes.shape
    guesses = np.empty((3, channels + (channels > 1), height, width), np.float32)
    guesses[0, :channels] = planes
    if channels > 1:
        guesses[0, 3] = LUMA[0] * planes[0] + LUMA[1] * planes[1] + LUMA[2] * planes[2]
    features = np.empty((height, width, IMPULSE_FEATURES * guesses.shape[1]), np.float32)
    kernels.impulse_features(guesses, MID_TONE_TAPS, features)
    return Inputs(features, guesses)


def predict(planes: Array, weights: Weights, inner: Window) -> Prediction:
    """For the samples within `inner`."""
    (channels, height, width), (rows, columns) = planes.shape, inner
    if height % STRIDE or width % STRIDE:
        planes = np.pad(planes, ((0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "reflect")
    *unread, guesses = network_inputs(planes)
    out = np.empty((2 * channels + 1, rows.stop - rows.start, columns.stop - columns.start), np.float32)
    kernels.impulse_estimates(u_net(unread.pop(), weights), guesses, rows.start, columns.start, out)
    return Prediction(*np.split(out, (channels, 2 * channels)))
