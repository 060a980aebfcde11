"""Trials as the classifier sees them, in batches of one shape."""

from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from denoise_cli.detection.auto.classifier import DEFECTS
from denoise_cli.detection.auto.features import block_histograms, frame_features
from denoise_cli.image.filters import cell_sums
from denoise_cli.image.levels import impulse_values
from denoise_cli.image.planes import is_grey
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array
from training.deciding.instruments import Shape, log_uniform
from training.deciding.sources import Pool
from training.deciding.trials import Trial, clean_picture, trial

BATCH_PIXELS, LARGEST_BATCH = 600_000, 48
LOG_UNIT = 36
"""A block's log counts are stored as bytes, this many to the unit."""


class Batch(NamedTuple):
    blocks: Array
    """(trials, blocks down, blocks across, BINS), in LOG_UNITs."""
    frames: Array
    kinds: Array
    """(trials, blocks down, blocks across). A block is noisy if noise could have struck any part of it."""
    cover: Array
    """The share of each block that noise could have struck."""
    defects: Array


def some_shape(random: Generator) -> Shape:
    way = random.random()
    if way < 0.03:
        thin, long = int(log_uniform(random, 1, 8)), int(log_uniform(random, 20, 1000))
        return (thin, long) if way < 0.015 else (long, thin)
    low, high = (
        (6, 48) if way < 0.1 else (48, 160) if way < 0.35 else (160, 400) if way < 0.88 else (400, 1100)
    )
    side = log_uniform(random, low, high)
    return int(side * random.uniform(0.75, 1.25)), int(side * random.uniform(0.75, 1.25))


def _example(made: Trial) -> tuple[Array, ...]:
    # As detectors see it: grey that is stored as colour, just once.
    image = made.damaged[..., : 1 if is_grey(made.damaged) else None]
    ends, scale = impulse_values(image)
    counts = block_histograms(image, ends, scale)
    kinds = made.kinds
    for axis in range(2):
        kinds = np.maximum.reduceat(kinds, np.arange(0, kinds.shape[axis], HISTOGRAM_BLOCK), axis)
    struck, area = cell_sums(np.stack([made.kinds > 0, np.ones_like(made.kinds, bool)]), HISTOGRAM_BLOCK)
    return (
        np.rint(np.log1p(counts) * LOG_UNIT).astype(np.uint8),
        frame_features(image, scale, counts.sum(axis=(0, 1)), made.kinds.size),
        kinds,
        struck / area,
        np.array([name in made.defects for name in DEFECTS]),
    )


def batch(pool: Pool, random: Generator) -> Batch:
    shape = some_shape(random)
    count = min(max(BATCH_PIXELS // (shape[0] * shape[1]), 1), LARGEST_BATCH)
    examples = [_example(trial(partial(clean_picture, pool), shape, random)) for _ in range(count)]
    return Batch(*map(np.stack, zip(*examples, strict=True)))
