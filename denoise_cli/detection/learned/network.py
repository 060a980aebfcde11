"""Running the network: a three-level U-Net, one for grey and one for colour."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.features import network_inputs
from denoise_cli.detection.networks import Weights, sigmoid, u_net
from denoise_cli.runtime.arrays import Array

NAMES = {1: "grey", 3: "colour"}
"""Of the networks, by the number of channels."""
STRIDE = 4
"""The coarsest level has one cell for this many pixels each way."""
GUESS_SCALE = 16
"""Grey levels for each unit of the output that corrects the guess at a damaged sample."""
NUDGE_SCALE = 8
"""Grey levels for each unit of the output that corrects any sample."""


class Prediction(NamedTuple):
    """Arrays are (channels, height, width) unless said otherwise."""

    damage: Array
    """The logit that a sample is damaged."""
    estimate: Array
    smear: Array
    """One channel: the logit that impulses hereabouts have run into their neighbours."""


def predict(planes: Array, weights: Weights) -> Prediction:
    """`planes` is float32 (1 or 3, height, width), from 0 to 255."""
    channels, height, width = planes.shape
    if height % STRIDE or width % STRIDE:
        planes = np.pad(planes, ((0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "reflect")
    features, guesses = network_inputs(planes)
    sample, median, mid_tones = guesses[..., :height, :width]
    head = u_net(features, weights)

    outputs = np.ascontiguousarray(head[:height, :width, : 5 * channels + 1].transpose(2, 0, 1))
    damage, replace, blend, shift, nudge, smear = np.split(outputs, channels * np.arange(1, 6))
    guess = median + sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
    estimate = sample + sigmoid(replace + damage) * (guess - sample) + NUDGE_SCALE * nudge
    return Prediction(damage, estimate.clip(0, 255), smear)
