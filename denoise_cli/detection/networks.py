"""What the fitted networks share. docs/training.md says how they are made."""

from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli.runtime.arrays import Array

Weights = dict[str, Array]


@cache
def load_weights(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def sigmoid(logit: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * logit))
