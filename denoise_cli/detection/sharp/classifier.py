"""A small perceptron that tells a defect from the picture. training/sharp/fit.py makes it."""

from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli.detection.learned.network import Weights, load_weights
from denoise_cli.detection.sharp.features import CONTEXT
from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array

WEIGHTS = Path(__file__).with_name("weights") / "sharp.npz"
HOT_PIXELS, COSMIC_RAYS = range(2)
FULL, SCREEN = ("0", "1", "2", "3"), ("screen0", "screen1", "screen2")
"""The layers of the classifier, and of a far smaller one that turns most candidates away at a glance."""
LANES = 16
MOST_FROM_CONTEXT = 1.0
"""The rest of the frame may raise the log odds only this much, or an unusual frame could lose its stars."""


@cache
def shipped_weights() -> Weights:
    """The kernel needs outputs in whole vectors."""
    return {
        name: np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)]).copy(order="C")
        for name, values in load_weights(WEIGHTS).items()
    }


def perceptron(values: Array, layers: tuple[str, ...]) -> Array:
    """Not by BLAS, whose threads would fight with ours."""
    weights = shipped_weights()
    for name in layers:
        out = np.zeros((len(values), weights[name].shape[1]), np.float32)
        if len(values):
            kernels.project(values[None, None], weights[name], weights[f"{name}.bias"], out[None, None])
        values = out if name == layers[-1] else np.maximum(out, 0, out=out)
    return values[:, :2]


def log_odds(features: Array) -> Array:
    """(candidates, 2): that each is one of the HOT_PIXELS, and that it is one of the COSMIC_RAYS."""
    odds = perceptron(features, FULL)
    alone = features[is_likely := odds.max(axis=1) > 0]
    alone[:, CONTEXT] = 0
    odds[is_likely] = np.minimum(odds[is_likely], perceptron(alone, FULL) + MOST_FROM_CONTEXT)
    return odds
