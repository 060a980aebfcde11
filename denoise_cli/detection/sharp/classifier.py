"""A small perceptron that tells a defect from the picture."""

from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli.detection.networks import Weights, load_weights
from denoise_cli.detection.sharp.features import CONTEXT
from denoise_cli.detection.sharp.tuning import Tuning
from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array

NETWORK = "sharp"
HOT_PIXELS, COSMIC_RAYS = range(2)
FULL = ("0", "1", "2", "3")
"""The layers of the classifier."""
SCREEN = ("screen0", "screen1", "screen2")
"""Those of the cascade's first stage, which is far smaller and rejects most candidates."""
LANES = 16
"""The kernel computes this many outputs at a time."""


@cache
def padded_weights(path: Path) -> Weights:
    """The kernel needs outputs in whole vectors."""
    return {
        name: np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, -values.shape[-1] % LANES)]).copy(order="C")
        for name, values in load_weights(path).items()
    }


def perceptron(weights: Weights, values: Array, layers: tuple[str, ...]) -> Array:
    """Not by BLAS, whose threads would fight with ours."""
    for name in layers:
        out = np.empty((len(values), weights[name].shape[1]), np.float32)
        if len(values):
            kernels.project(
                values[None, None], weights[name], weights[f"{name}.bias"], False, out[None, None]
            )
        values = out if name == layers[-1] else np.maximum(out, 0, out=out)
    return values[:, :2]


def log_odds(weights: Weights, features: Array, tuning: Tuning) -> Array:
    """(candidates, 2): that each is one of the HOT_PIXELS, and that it is one of the COSMIC_RAYS."""
    odds = perceptron(weights, features, FULL)
    alone = features[is_likely := odds.max(axis=1) > 0]
    alone[:, CONTEXT] = 0
    odds[is_likely] = np.minimum(odds[is_likely], perceptron(weights, alone, FULL) + tuning.most_from_context)
    return odds
