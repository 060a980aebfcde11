"""Frames as the `auto` classifier sees them, in batches of one shape."""

from functools import partial
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT
from denoise_cli.detection.auto.features import block_histograms, frame_features
from denoise_cli.image.filters import cell_sums
from denoise_cli.image.levels import impulse_values
from denoise_cli.image.planes import is_grey
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.simulate.basics import Random, Shape
from training.simulate.scenes import Mix, clean_picture
from training.simulate.trials import Trial, frame_trial

MIX = Mix(instruments=0.17, graphics=0.22, grey=0.33, confusing=0.25)
BATCH_PIXELS = 600_000
"""A batch has about this many, so that all take about as long to make."""
LOG_UNIT = 36
"""A block's log counts are stored as bytes, this many to the unit, to save memory."""


class Batch(NamedTuple):
    blocks: Array
    """(trials, blocks down, blocks across, BINS), in LOG_UNITs."""
    frames: Array
    kinds: Array
    """(trials, blocks down, blocks across). A block is noisy if noise could have struck any part of it."""
    cover: Array
    """The share of each block that noise could have struck."""
    defects: Array
    """(trials, blocks down, blocks across, DEFECTS): whether each plainly shows there."""


def _some_shape(random: Random) -> Shape:
    if random.chance(0.03):
        thin, long = int(random.log_uniform(1, 8)), int(random.log_uniform(20, 1000))
        return random.one_of((thin, long), (long, thin))
    side = random.log_uniform(*random.pick({(6, 48): 7, (48, 160): 25, (160, 400): 53, (400, 1100): 12}))
    return int(side * random.uniform(0.75, 1.25)), int(side * random.uniform(0.75, 1.25))


def _example(made: Trial) -> tuple[Array, ...]:
    # As detectors see it: grey that is stored as colour, just once.
    image, kinds = made.damaged[..., : 1 if is_grey(made.damaged) else None], made.kinds
    ends, scale = impulse_values(image)
    counts = block_histograms(image, ends, scale)
    marks = np.zeros_like(kinds) if made.marks is None else made.marks
    for axis in range(2):
        starts = np.arange(0, kinds.shape[axis], HISTOGRAM_BLOCK)
        kinds, marks = np.maximum.reduceat(kinds, starts, axis), np.bitwise_or.reduceat(marks, starts, axis)
    struck, area = cell_sums(np.stack([made.kinds > 0, np.ones_like(made.kinds, bool)]), HISTOGRAM_BLOCK)
    frame = frame_features(image, scale, counts.sum(axis=(0, 1)), made.kinds.size)
    blocks = np.rint(np.log1p(counts) * LOG_UNIT).astype(np.uint8)
    return blocks, frame, kinds, struck / area, np.unpackbits(marks[..., None], 2, len(DEFECTS), "little")


def batch(pool: Pool, random: Random) -> Batch:
    shape, draw = _some_shape(random), partial(clean_picture, pool, MIX)
    count = min(max(BATCH_PIXELS // (shape[0] * shape[1]), 1), 48)
    kinds = [random.pick({CLEAN: 0.45, EXACT: 0.29, INEXACT: 0.26}) for _ in range(count)]
    examples = [_example(frame_trial(kind, draw, shape, random, pool.real)) for kind in kinds]
    return Batch(*map(np.stack, zip(*examples, strict=True)))
