"""A small perceptron that tells a defect from the picture. training/sharp/fit.py makes it."""

from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli.detection.learned.network import Weights, load_weights
from denoise_cli.detection.sharp.features import CONTEXT
from denoise_cli.runtime.arrays import Array

WEIGHTS = Path(__file__).with_name("weights") / "sharp.npz"
HOT_PIXELS, COSMIC_RAYS = range(2)
LAYERS = 4
MOST_FROM_CONTEXT = 1.0
"""The rest of the frame may raise the log odds only this much, or an unusual frame could lose its stars."""


@cache
def shipped_weights() -> Weights:
    return load_weights(WEIGHTS)


def _perceptron(values: Array) -> Array:
    weights = shipped_weights()
    for layer in range(LAYERS):
        values = (np.maximum(values, 0) if layer else values) @ weights[f"{layer}"] + weights[f"{layer}.bias"]
    return values


def log_odds(features: Array) -> Array:
    """(candidates, 2): that each is one of the HOT_PIXELS, and that it is one of the COSMIC_RAYS."""
    odds = _perceptron(features)
    alone = features[is_likely := odds.max(axis=1) > 0]
    alone[:, CONTEXT] = 0
    odds[is_likely] = np.minimum(odds[is_likely], _perceptron(alone) + MOST_FROM_CONTEXT)
    return odds
