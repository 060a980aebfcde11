"""Patches of scans as the dust network sees them."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from denoise_cli.detection.dust.network import network_inputs
from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.simulate.basics import Random, Shape, octets, turned_alike
from training.simulate.defects import soft_discs
from training.simulate.histories import as_saved
from training.simulate.light import stars
from training.simulate.scans import DENSITIES, SCALES, Scan, photograph, scanned
from training.simulate.scenes import Mix, clean_picture
from training.simulate.sensors import photographed

MIX = Mix(instruments=0, graphics=0.015, grey=0)
SHAPE = (64, 64)
"""Wide enough to tell a hair from a twig by where it ends."""
PATCHES_A_BATCH = 12
"""On one core, more small steps gain more than fewer large ones."""
SHARES = {"dirty": 0.7, "soft": 0.2, "clean": 0.09, "night": 0.01}
"""Of the patches: with dirt, with the round dust that lies out of focus, clean, and clean night skies."""
LEVEL_SPREAD = 40
"""In grey levels: how far a frame's median usually lies from that of one patch."""
HARD_SHARE = 0.3
"""Of the pictures are the one of three that looks most like dirt. False positives are rare otherwise."""
ABSENT_DENSITIES = (1e-5, 3e-3)
"""What a frame is said to have of a polarity that it lacks. A count is never quite zero."""
DENSITY_ERROR = 0.6
"""The standard deviation of the logarithm of that count, against the truth."""
USUAL_DENSITY = 1e-3
"""Pieces of dirt for each pixel, at which the network's logits hold as they are."""
PRIOR_WEIGHT = 0.7
"""How far the logits follow the logarithm of the density. It is under 1, since the network also sees the
dirt nearby."""


class Batch(NamedTuple):
    features: Array
    residual: Array
    correction: Array
    """(3, height, width): the clean picture less the dirty one."""
    is_bright: Array
    priors: Array

    def turned(self, random: Random) -> "Batch":
        features, residual, correction, is_bright = turned_alike(self[:4], (1, 1, 2, 1), random)
        return Batch(features, residual, correction, is_bright, self.priors)


def _speckiness(pixels: Array) -> float:
    plane = pixels[..., 0].astype(np.float32)
    squares = (plane - ndimage.uniform_filter(plane, 5)) ** 2
    return float((squares / (ndimage.uniform_filter(squares, 21) + 20)).max())


def _scan(pool: Pool, random: Random) -> Scan:
    def draw(shape: Shape, random: Random) -> Array:
        drawn = [
            clean_picture(pool, MIX, shape, random) for _ in range(3 if random.chance(HARD_SHARE) else 1)
        ]
        return max(drawn, key=_speckiness) if len(drawn) > 1 else drawn[0]

    way = random.pick(SHARES)
    scale = SCALES[0] if way == "soft" else random.log_uniform(*SCALES)
    picture = (
        photographed(stars(SHAPE, random), random)
        if way == "night"
        else photograph(draw, SHAPE, scale, random)
    )
    scan = scanned(picture, scale, pool.real.outlines, random, amount=way == "dirty")
    if way != "soft":
        return scan
    clean = random.one_of(picture, scan.clean)
    if (dusty := soft_discs(clean, random.normal(np.median(clean), LEVEL_SPREAD), 1, random)) is None:
        return scan
    added = (dusty - clean).mean(axis=2)
    polarity = int(added.sum() < 0)
    scan.covers[polarity], scan.densities[polarity] = abs(added) > 1, random.log_uniform(*DENSITIES) / 3
    return Scan(*as_saved(clean, octets(dusty), random), scan.covers, scan.densities)


def _example(pool: Pool, random: Random) -> tuple[Array, ...]:
    scan = _scan(pool, random)
    clean, dirty = (picture.transpose(2, 0, 1).astype(np.float32, order="C") for picture in scan[:2])
    # The halo of sharpening belongs to the dirt. JPEG's ringing further away does not.
    bright, dark = ndimage.uniform_filter(scan.covers, 5, axes=(1, 2))
    correction = np.broadcast_to((clean - dirty) * (bright + dark > 2e-3), (3, *SHAPE))
    densities = [density or random.log_uniform(*ABSENT_DENSITIES) for density in scan.densities]
    priors = PRIOR_WEIGHT * np.log(densities * random.lognormal(0, DENSITY_ERROR, 2) / USUAL_DENSITY)
    return *network_inputs(dirty), correction, bright > dark, priors


def batch(pool: Pool, random: Random) -> Batch:
    examples = [_example(pool, random) for _ in range(PATCHES_A_BATCH)]
    return Batch(*(np.stack(column, dtype=np.float32) for column in zip(*examples, strict=True)))
