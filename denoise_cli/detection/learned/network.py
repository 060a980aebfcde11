"""Running the network: a three-level U-Net, one for grey and one for colour. training/model.py makes it."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.features import network_inputs
from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array

WEIGHTS = Path(__file__).with_name("weights")
NAMES = {1: "grey", 3: "colour"}
STRIDE = 4
GUESS_SCALE, NUDGE_SCALE = 16, 8


class Reading(NamedTuple):
    """Arrays are (images, channels, height, width) unless said otherwise."""

    damage: Array
    """The logit that a sample is damaged."""
    estimate: Array
    smear: Array
    """One channel: the logit that impulses hereabouts have run into their neighbours."""


Weights = dict[str, Array]


def load_weights(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


@cache
def shipped_weights(channels: int) -> Weights:
    return load_weights(WEIGHTS / f"{NAMES[channels]}.npz")


def sigmoid(logit: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * logit))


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


def read(images: Array, weights: Weights | None = None) -> Reading:
    """`images` is float32 (images, 1 or 3, height, width), from 0 to 255."""
    _, channels, height, width = images.shape
    if height % STRIDE or width % STRIDE:
        images = np.pad(images, ((0, 0), (0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "reflect")
    inputs = [network_inputs(planes) for planes in images]
    sample, median, mid_tones = np.stack([given.guesses for given in inputs], axis=1)[..., :height, :width]
    features = np.array([given.features for given in inputs], order="C")
    del inputs
    head = _layers(features, weights or shipped_weights(channels))

    planes = np.ascontiguousarray(head[:, :height, :width, : 5 * channels + 1].transpose(0, 3, 1, 2))
    damage, replace, blend, shift, nudge, smear = np.split(planes, channels * np.arange(1, 6), axis=1)
    guess = median + sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
    estimate = sample + sigmoid(replace + damage) * (guess - sample) + NUDGE_SCALE * nudge
    return Reading(damage, estimate.clip(0, 255), smear)
