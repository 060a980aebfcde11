"""Candidates from simulated frames, as the classifier sees them, and whether a repair would help each."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import fft, ndimage

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.sharp.candidates import Candidates
from denoise_cli.detection.sharp.classifier import COSMIC_RAYS, HOT_PIXELS
from denoise_cli.detection.sharp.features import Frame
from denoise_cli.detection.sharp.search import search
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array
from training.damage import compressed
from training.deciding.instruments import Shape, log_uniform
from training.deciding.sources import Pool, crop
from training.deciding.trials import clean_picture
from training.sharp.defects import cosmic_rays, hot_pixels
from training.sharp.scenes import scene

SIMULATED = {HOT_PIXELS: hot_pixels, COSMIC_RAYS: cosmic_rays}
UNDAMAGED_SHARE = 0.1
MOST_CANDIDATES, MOST_NEIGHBOURS = 36, 24
"""From one frame, for each polarity. Later rounds of growth give fewer."""
MOST_COST, PEAK_COST = 6, 2
WORTH_A_REPAIR = 2.0
"""A sample's damage must be this many times the error of guessing it from its neighbours."""
SIDES_MEAN = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]])[..., None] / 4


class Pools(NamedTuple):
    everything: Pool
    deep: Pool
    """The pictures of over eight bits, which come from instruments."""


class Examples(NamedTuple):
    features: Array
    is_defect: Array
    kinds: Array
    weights: Array


def _clean(pools: Pools, shape: Shape, random: Generator) -> Array:
    way = random.random()
    if way < 0.58:
        return crop(scene(shape, random), shape, random)
    if way < 0.84:
        return crop((pools.deep if way < 0.71 else pools.everything).draw(random), shape, random)
    return clean_picture(pools.everything, shape, random)


def _quantised(frame: Array, step: float) -> Array:
    """As JPEG of any depth does on board a spacecraft. It rings around each hit."""
    height, width, channels = frame.shape
    padded = np.pad(frame.astype(np.float64), ((0, -height % 8), (0, -width % 8), (0, 0)), "edge")
    spectra = fft.dctn(padded.reshape(len(padded) // 8, 8, -1, 8, channels), axes=(1, 3), norm="ortho")
    steps = step * (1 + np.arange(8)[:, None, None, None] + np.arange(8)[:, None]) / 6
    blocks = fft.idctn(steps * np.rint(spectra / steps), axes=(1, 3), norm="ortho")
    return cast_values(blocks.reshape(padded.shape)[:height, :width], frame.dtype)


def _damaged(clean: Array, kind: int, random: Generator) -> tuple[Array, Array]:
    """The clean frame and the damaged one, as they are stored."""
    if random.random() < UNDAMAGED_SHARE:
        return clean, clean
    damaged = cast_values(clean + SIMULATED[kind](clean, random), clean.dtype)
    if clean.dtype == np.uint8 and random.random() < 0.3:
        quality = int(random.integers(80, 99))
        return compressed(clean, "JPEG", quality), compressed(damaged, "JPEG", quality)
    if clean.dtype != np.uint8 and random.random() < 0.06:
        step = np.median(abs(np.diff(clean.astype(np.float64), axis=0))) * log_uniform(random, 1, 12)
        if step:
            return _quantised(clean, step), _quantised(damaged, step)
    return clean, damaged


def _worth_a_repair(clean: Array, damaged: Array) -> Array:
    values = clean.astype(np.float64)
    error = ndimage.uniform_filter(abs(values - ndimage.convolve(values, SIDES_MEAN)), 3, axes=(0, 1))
    return np.asarray(abs(damaged - values) > WORTH_A_REPAIR * error.clip(0) + (clean.dtype.kind != "f"))


def _examples(clean: Array, kind: int, random: Generator) -> list[Examples]:
    clean, damaged = _damaged(clean, kind, random)
    truth, made = _worth_a_repair(clean, damaged), []
    signs = (1, -1) if kind == HOT_PIXELS else (1,)
    if kind == COSMIC_RAYS and random.random() < 0.15:
        damaged, signs = -damaged if damaged.dtype.kind == "f" else ~damaged, (-1,)

    missed_share, false_share = random.uniform(0, (0.25, 0.1))
    peaks = damaged == ndimage.maximum_filter(damaged, 3, axes=(0, 1))

    def decide(frame: Frame, channel: int, found: Candidates, growth: int) -> Array:
        is_defect = truth.take(found.places * truth.shape[2] + channel)
        most = (MOST_NEIGHBOURS // growth if growth else MOST_CANDIDATES) // truth.shape[2]
        # A mistake costs more on a high sample, and most on the peak of a star, from which it would grow.
        is_peak = peaks.take(found.places * truth.shape[2] + channel)
        costs = np.log2(2 + abs(frame.deviations(found)) / THRESHOLD.default).clip(max=MOST_COST)
        costs *= np.where(is_peak & ~is_defect, PEAK_COST, 1)
        chosen = np.argsort(random.exponential(size=costs.size) / costs)[:most]
        features = frame.features(found.subset(chosen)).astype(np.float16)
        made.append(
            Examples(
                features,
                is_defect[chosen],
                np.full(chosen.size, kind, np.uint8),
                costs[chosen].astype(np.float32),
            )
        )
        # The classifier will make mistakes, and must not build on them.
        return np.asarray(
            is_defect ^ (random.random(costs.size) < np.where(is_defect, missed_share, is_peak * false_share))
        )

    search(
        Scene(damaged, jobs=1),
        THRESHOLD.default if random.random() < 0.85 else random.uniform(3, 5),
        signs,
        decide,
    )
    return made


def examples(pools: Pools, frames: int, random: Generator) -> Examples:
    made = []
    for _ in range(frames):
        side = log_uniform(random, 20, 64) if random.random() < 0.15 else log_uniform(random, 64, 160)
        clean = _clean(pools, (int(side), int(side * random.uniform(1, 1.4))), random)
        made += _examples(clean, HOT_PIXELS, random)
        if clean.shape[2] == 1 or random.random() < 0.3:
            made += _examples(clean, COSMIC_RAYS, random)
    return Examples(*map(np.concatenate, zip(*made, strict=True)))
