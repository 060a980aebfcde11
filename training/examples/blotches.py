"""Frames beside their neighbours, as the network for blotches sees them."""

from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.blotches.evidence import evidence, survey, without_own_dirt
from denoise_cli.image.levels import infer_range
from denoise_cli.image.neighbours import Neighbourhood, Still
from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.simulate.basics import Random, Shape, octets, turned_alike
from training.simulate.clips import dirty_clip
from training.simulate.scenes import Mix, clean_picture

MIX = Mix(instruments=0.05, graphics=0.04)
SHAPE = (112, 112)
"""In a smaller frame, fast things would mostly leave it."""
FRAMES_A_BATCH = 3
AMOUNTS = (0, 1, 2, 2, 3)
"""Kinds of dirt on a frame."""


class Batch(NamedTuple):
    features: Array
    own: Array
    offers: Array
    clean: Array

    def turned(self, random: Random) -> "Batch":
        return Batch(*turned_alike(self, (1, 2, 3, 2), random))


def _picture(pool: Pool, shape: Shape, random: Random) -> Array:
    pixels = clean_picture(pool, MIX, shape, random)
    return octets(infer_range(pixels).to_grey(pixels))


def _example(pool: Pool, random: Random) -> tuple[Array, ...]:
    while True:
        clean, dirty, *sides = dirty_clip(partial(_picture, pool), SHAPE, random.one_of(*AMOUNTS), random)
        frames = Neighbourhood(
            Still.sound(dirty), *([Still.sound(frame) for frame in side] for side in sides)
        )
        if found := survey(frames):
            features, own, offers = evidence(frames, found, np.s_[0 : SHAPE[0], 0 : SHAPE[1]])
            planes = own, without_own_dirt(np.array(offers)), clean.transpose(2, 0, 1)
            return features, *(np.broadcast_to(array, (*array.shape[:-3], 3, *SHAPE)) for array in planes)


def batch(pool: Pool, random: Random) -> Batch:
    examples = [_example(pool, random) for _ in range(FRAMES_A_BATCH)]
    return Batch(*(np.stack(column, dtype=np.float32) for column in zip(*examples, strict=True)))
