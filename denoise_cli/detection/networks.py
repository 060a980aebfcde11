"""What the fitted networks share. docs/training.md says how they are made."""

from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array

Weights = dict[str, Array]


@cache
def load_weights(path: Path) -> Weights:
    with np.load(path, allow_pickle=False) as stored:
        return {name: stored[name].astype(np.float32) for name in stored}


def sigmoid(logit: Array) -> Array:
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * logit))


def level_name(block: str, level: int) -> str:
    """Of a U-Net's block. Level 1 is at half size."""
    return f"{block}{level}" if level > 1 else block


def u_net(
    features: Array, weights: Weights, observe: Callable[[str, Array], None] = lambda *_: None
) -> Array:
    """(images, height, width, channels) in and out, or one image. Each level halves the sides.

    `observe` is shown each layer's name and its inputs.
    """

    def convolved(name: str, x: Array, onto: Array | None = None) -> Array:
        bias = weights[f"{name}.bias"]
        out = np.empty((*x.shape[:3], bias.size), np.float32) if onto is None else onto
        observe(name, x)
        kernels.convolve(x, weights[name], bias, onto is not None, out)
        return out

    def projected(name: str, x: Array, onto: Array | None = None, shrink: int = 1) -> Array:
        bias, (count, height, width, _) = weights[f"{name}.bias"], x.shape
        shape = count, height // shrink, width // shrink, bias.size
        out = np.empty(shape, np.float32) if onto is None else onto
        observe(name, x)
        kernels.project(x, weights[name], bias, onto is not None, out)
        return out

    def block(name: str, x: Array) -> Array:
        return convolved(f"{name}_b", convolved(f"{name}_a", x), onto=x)

    def with_coarser(level: int, finer: Array) -> Array:
        x = projected(f"down{level}", finer, shrink=2)
        if f"down{level + 1}" in weights:
            x = with_coarser(level + 1, block(level_name("encode", level), x))
            x = block(level_name("decode", level), x)
        else:
            x = block("middle2", block("middle1", x))
        return projected(f"up{level}", x, onto=finer)

    shape, x = features.shape[:-1], np.ascontiguousarray(features).reshape(-1, *features.shape[-3:])
    # Each layer's input is freed as soon as it is used, if the caller has handed the features over.
    del features
    for name in ("stem", "enter"):
        x = convolved(name, x)
    x = convolved("leave", with_coarser(1, x))
    return projected("head", x).reshape(*shape, -1)
