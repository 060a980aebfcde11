"""Running the network: a three-level U-Net, one for grey and one for colour."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.features import network_inputs
from denoise_cli.detection.networks import Weights, sigmoid
from denoise_cli.kernels.active import kernels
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


def _layers(x: Array, weights: Weights) -> Array:
    def convolved(name: str, x: Array, onto: Array | None = None) -> Array:
        bias = weights[f"{name}.bias"]
        out = np.empty((*x.shape[:3], bias.size), np.float32) if onto is None else onto
        kernels.convolve(x, weights[name], bias, onto is not None, out)
        return out

    def projected(name: str, x: Array, onto: Array | None = None, shrink: int = 1) -> Array:
        bias, (count, height, width, _) = weights[f"{name}.bias"], x.shape
        out = (
            np.zeros((count, height // shrink, width // shrink, bias.size), np.float32)
            if onto is None
            else onto
        )
        kernels.project(x, weights[name], bias, out)
        return out

    def block(name: str, x: Array) -> Array:
        return convolved(f"{name}_b", convolved(f"{name}_a", x), onto=x)

    full = convolved("enter", convolved("stem", x))
    half = block("encode", projected("down1", full, shrink=2))
    quarter = block("middle2", block("middle1", projected("down2", half, shrink=2)))
    half = block("decode", projected("up2", quarter, onto=half))
    full = convolved("leave", projected("up1", half, onto=full))
    return projected("head", full)


def predict(planes: Array, weights: Weights) -> Prediction:
    """`planes` is float32 (1 or 3, height, width), from 0 to 255."""
    channels, height, width = planes.shape
    if height % STRIDE or width % STRIDE:
        planes = np.pad(planes, ((0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "reflect")
    features, guesses = network_inputs(planes)
    sample, median, mid_tones = guesses[..., :height, :width]
    features = np.ascontiguousarray(features)
    [head] = _layers(features[None], weights)

    outputs = np.ascontiguousarray(head[:height, :width, : 5 * channels + 1].transpose(2, 0, 1))
    damage, replace, blend, shift, nudge, smear = np.split(outputs, channels * np.arange(1, 6))
    guess = median + sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
    estimate = sample + sigmoid(replace + damage) * (guess - sample) + NUDGE_SCALE * nudge
    return Prediction(damage, estimate.clip(0, 255), smear)
