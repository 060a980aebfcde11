"""Patches as the U-Nets see them."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.network import network_inputs
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.simulate.basics import Random, Shape, as_grey, octets, turned_alike
from training.simulate.graphics import with_wires
from training.simulate.scenes import Mix, clean_picture
from training.simulate.trials import patch_trial

MIX = Mix(instruments=0.02, graphics=0.19)
SIDE = 64
"""In a smaller patch, most samples lack the context that they will have in a picture."""
PATCHES_A_BATCH = 9
"""On one core, more small steps gain more than fewer large ones."""
CLEAN_SHARE = 0.17
"""Of the patches have no impulses, and confusing looks. With fewer, grain and dither get flagged."""
WIRED_SHARE = 0.06
"""Of the patches are crossed by thin lines. With fewer, such lines get gaps."""


class Batch(NamedTuple):
    features: Array
    guesses: Array
    target: Array
    is_smeared: Array
    has_impulses: Array

    def turned(self, random: Random) -> "Batch":
        features, guesses, target = turned_alike(self[:3], (1, 3, 2), random)
        return self._replace(features=features, guesses=guesses, target=target)


def _example(channels: int, pool: Pool, random: Random) -> tuple[Array | bool, ...]:
    def draw(shape: Shape, random: Random) -> Array:
        pixels = clean_picture(pool, MIX._replace(confusing=stays_clean), shape, random)
        pixels = octets(infer_range(pixels).to_grey(pixels))
        pixels = with_wires(pixels, random) if random.chance(WIRED_SHARE) else pixels
        return as_grey(pixels) if channels == 1 else pixels.repeat(3 // pixels.shape[2], axis=2)

    made = patch_trial(draw, (SIDE, SIDE), random, stays_clean := random.chance(CLEAN_SHARE))
    target, damaged = (picture.transpose(2, 0, 1).astype(np.float32, order="C") for picture in made[:2])
    return *network_inputs(damaged), target, made.is_smeared, bool(made.kinds.any())


def batch(channels: int, pool: Pool, random: Random) -> Batch:
    examples = [_example(channels, pool, random) for _ in range(PATCHES_A_BATCH)]
    return Batch(*(np.stack(column, dtype=np.float32) for column in zip(*examples, strict=True)))
