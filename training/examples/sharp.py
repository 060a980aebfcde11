"""Candidates as the classifier of sharp defects sees them, and whether a repair would help each."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.sharp.candidates import Candidates
from denoise_cli.detection.sharp.classifier import COSMIC_RAYS, HOT_PIXELS
from denoise_cli.detection.sharp.features import Frame
from denoise_cli.detection.sharp.search import search
from denoise_cli.detection.sharp.tuning import Tuning
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.real_defects import RealDefects
from training.simulate.basics import Random
from training.simulate.scenes import Mix, clean_picture
from training.simulate.trials import defect_trial

MIX = Mix(instruments=0.61, graphics=0.04, deep=0.13, confusing=0.1)
MOST_CANDIDATES = 36
"""From one frame, for each polarity, so that crowded frames do not take over."""
MOST_NEIGHBOURS = 24
"""The same for the first round of growth. Later rounds give fewer."""
WORTH_A_REPAIR = 2.0
"""A sample's damage must be this many times the error of guessing it from its neighbours."""
SIDES_MEAN = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])[..., None] / 4


class Batch(NamedTuple):
    features: Array
    is_defect: Array
    kinds: Array
    costs: Array


def _examples(clean: Array, kind: int, random: Random, real: RealDefects) -> list[Batch]:
    name = "hot pixels" if kind == HOT_PIXELS else "tracks"
    trial = defect_trial(name, clean, random, real) if random.chance(0.9) else None
    values, damaged = (
        (trial.clean.astype(np.float64), trial.damaged) if trial else (clean.astype(np.float64), clean)
    )
    error = ndimage.uniform_filter(abs(values - ndimage.convolve(values, SIDES_MEAN)), 3, axes=(0, 1))
    truth = abs(damaged - values) > WORTH_A_REPAIR * error.clip(0) + (clean.dtype.kind != "f")
    made, signs, channels = [], (1, -1) if kind == HOT_PIXELS else (1,), clean.shape[2]
    if kind == COSMIC_RAYS and random.chance(0.15):
        damaged, signs = -damaged if damaged.dtype.kind == "f" else ~damaged, (-1,)
    missed_share, false_share = random.uniform(0, (0.25, 0.1))
    peaks = damaged == ndimage.maximum_filter(damaged, 3, axes=(0, 1))

    def decide(frame: Frame, channel: int, found: Candidates, growth: int) -> Array:
        is_defect, is_peak = (flags.take(found.places * channels + channel) for flags in (truth, peaks))
        # A mistake costs more on a high sample, and most on the peak of a star, from which it would grow.
        costs = np.log2(2 + abs(frame.deviations(found)) / THRESHOLD.default).clip(max=6)
        costs *= 1 + (is_peak & ~is_defect)
        most = (MOST_NEIGHBOURS // growth if growth else MOST_CANDIDATES) // channels
        chosen = np.argsort(random.exponential(size=costs.size) / costs)[:most]
        features = frame.features(found.subset(chosen)).astype(np.float16)
        made.append(Batch(features, is_defect[chosen], np.full(chosen.size, kind, "u1"), costs[chosen]))
        # The classifier will make mistakes, and must not build on them.
        mistakes = random.random(costs.size) < np.where(is_defect, missed_share, is_peak * false_share)
        return np.asarray(is_defect ^ mistakes)

    threshold = THRESHOLD.default if random.chance(0.85) else random.uniform(3, 5)
    search(Scene(damaged, jobs=1), threshold, signs, decide, Tuning())
    return made


def batch(pool: Pool, random: Random, frames: int = 100) -> Batch:
    made = []
    for _ in range(frames):
        side = random.log_uniform(20, 64) if random.chance(0.15) else random.log_uniform(64, 160)
        clean = clean_picture(pool, MIX, (int(side), int(side * random.uniform(1, 1.4))), random)
        made += _examples(clean, HOT_PIXELS, random, pool.real)
        made += (
            _examples(clean, COSMIC_RAYS, random, pool.real)
            if clean.shape[2] == 1 or random.chance(0.3)
            else []
        )
    return Batch(*map(np.concatenate, zip(*made, strict=True)))
