"""From the blocks of a noisy region to its samples. Its edge seldom follows theirs."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import cell_sums, interpolated, local_mean
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array, enlarge

FULL_COVER = 0.85
"""A block lies wholly within the noise if it has this share of the greatest cover."""
FEWEST_INNER = 0.25
"""If a smaller share of those is away from the edge, the region is too thin to do without the others."""
EDGE_COVER = 0.35
"""Where the interpolated cover falls to this, the noise ends. Lower reaches further into the clean part."""
FALSE_POSITIVE_SHARE, OUTSIDE_SIGMA = 0.05, 2.0
"""The clean picture looks like noise if the blocks nearby are flagged at this share of the region's rate."""


class Region(NamedTuple):
    blocks: Array
    cover: Array
    """The share of each block that lies within the noise."""
    shape: tuple[int, ...]
    """The image's."""

    def _samples(self, blocks: Array) -> Array:
        return np.broadcast_to(enlarge(blocks, HISTOGRAM_BLOCK, *self.shape[:2])[..., None], self.shape)

    @property
    def samples(self) -> Array:
        return self._samples(self.blocks)

    @property
    def interior(self) -> Array:
        """The samples to measure its density on. Those near its edge would understate that."""
        full = self.blocks & (self.cover >= FULL_COVER * self.cover[self.blocks].max())
        padded = np.pad(full, 1)
        inner = full & padded[:-2, 1:-1] & padded[2:, 1:-1] & padded[1:-1, :-2] & padded[1:-1, 2:]
        return self._samples(inner if inner.sum() > FEWEST_INNER * full.sum() else full)

    def trimmed(self, *masks: Array) -> Array:
        """Of the samples that these masks flag in the whole image, those that belong to the region.

        Where a mask flags nothing outside, whole blocks cost nothing and catch every impulse. Among type or
        glints they would do harm, and the edge is interpolated instead.
        """
        cover = np.where(self.blocks, self.cover / self.cover[self.blocks].max(), 0).astype(np.float32)
        cover = interpolated(np.pad(cover, 1, "edge"), HISTOGRAM_BLOCK, self.shape)
        within_edge, kept = (cover > EDGE_COVER)[..., None], np.zeros(self.shape, bool)
        for flagged in masks:
            counts = cell_sums(np.asarray(flagged.any(axis=2)), HISTOGRAM_BLOCK)
            outside = local_mean(counts, ~self.blocks, OUTSIDE_SIGMA)
            is_safe = self.blocks & (outside <= FALSE_POSITIVE_SHARE * counts[self.blocks].mean())
            kept |= flagged & (within_edge | self._samples(is_safe))
        return kept
