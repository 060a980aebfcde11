"""The network's opinion on whether an image holds impulses at all, from some patches of it."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.detector import PLAIN_LOGIT, PLAIN_MOVE, channel_sets
from denoise_cli.detection.learned.network import read
from denoise_cli.detection.scene import Scene, working_planes
from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array

SIDE = 48
"""Of a patch, as in training."""
GRID = 8
"""Patches keep to JPEG's grid."""
PAGE_SHARE = 0.1

Place = tuple[int, int]


class Opinion(NamedTuple):
    """One entry for each patch."""

    verdict: Array
    """The logit that it holds impulses."""
    plain: Array
    """The share of its samples that are plainly impulses."""
    unexplained: Array
    """The same, less those in a given mask."""


def places(shape: tuple[int, ...], most: int) -> list[Place]:
    """The corners of patches that are spread evenly and do not overlap."""
    height, width = shape[:2]
    down = int(np.clip(round((most * height / width) ** 0.5), 1, min(max(height // SIDE, 1), most)))
    across = int(np.clip(most // down, 1, max(width // SIDE, 1)))
    tops, lefts = (
        [max(int((at + 0.5) * length / count - SIDE / 2), 0) // GRID * GRID for at in range(count)]
        for length, count in ((height, down), (width, across))
    )
    return [(top, left) for top in tops for left in lefts]


def opinion(scene: Scene, scale: Range, corners: list[Place], explained: Array | None = None) -> Opinion:
    image = scene.image
    windows = [
        np.s_[top : top + SIDE, left : left + SIDE, channels]
        for top, left in corners
        for channels in channel_sets(image.shape[2])
    ]
    patches = np.stack([working_planes(image[window], scale) for window in windows]).clip(0, 255)
    reading, within = read(patches), (1, 2, 3)
    plain = unexplained = (reading.damage > PLAIN_LOGIT) & (np.abs(reading.estimate - patches) > PLAIN_MOVE)
    if explained is not None:
        spared = ~np.stack([explained[window].transpose(2, 0, 1) for window in windows])
        released = spared & ((patches == 0) | (patches == 255))
        # On a page the exact detector knows best which black is type. Elsewhere what it releases may be a
        # blob.
        unexplained = plain & spared & ~(released & (released.mean() > PAGE_SHARE))
    return Opinion(reading.verdict.mean(axis=(1, 2)), plain.mean(within), unexplained.mean(within))
