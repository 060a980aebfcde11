"""Which rows of blocks the classifier looks at."""

import numpy as np

from denoise_cli.image.levels import Range
from denoise_cli.kernels.layout import HISTOGRAM_BLOCK
from denoise_cli.runtime.arrays import Array

BAND_PIXELS = 1 << 18
"""Looked at together. More take memory, and fewer take time."""
FEWEST_SAMPLES = 1 << 20
"""The spaced rows hold at least this many. With fewer, sparse noise is missed."""
WIDEST_PITCH = 8
"""They are at least one row of blocks in this many, so that no tall noisy area falls between them."""
FEWEST_JUMPS = 8
"""To or from black or white, along the rows of a block. Impulses at 5% make three times as many."""
SPECK_CONTRAST = 60
"""In grey levels: how far a speck is from both its neighbours in the row."""


def all_rows(image: Array) -> list[slice]:
    height, width, _ = image.shape
    step = HISTOGRAM_BLOCK * max(BAND_PIXELS // (width * HISTOGRAM_BLOCK), 1)
    return [slice(top, top + step) for top in range(0, height, step)]


def is_large(image: Array) -> bool:
    return image.size >= 2 * FEWEST_SAMPLES


def _is_peppered_throughout(plane: Array, ends: Range) -> bool:
    """Whether every whole block holds scattered black or white."""
    down, across = (side // HISTOGRAM_BLOCK for side in plane.shape)
    blocks = plane[: down * HISTOGRAM_BLOCK, : across * HISTOGRAM_BLOCK]
    extremes = (blocks >= ends.high).view(np.int8) - (blocks <= ends.low)
    jumps = (extremes != np.roll(extremes, 1)).view(np.uint8).reshape(down, HISTOGRAM_BLOCK, -1)
    counts = jumps.sum(axis=1, dtype=np.uint8).reshape(-1, HISTOGRAM_BLOCK).sum(axis=1)
    return bool(counts.size and counts.min() >= FEWEST_JUMPS)


def spaced_rows(image: Array, ends: Range) -> list[slice]:
    """From the first row of blocks to the last, where borders and title bars are.

    A small image has none, unless dense noise seems to cover all of it.
    """
    count = -(-len(image) // HISTOGRAM_BLOCK)
    pitch = min(image.size // FEWEST_SAMPLES, WIDEST_PITCH) if is_large(image) else WIDEST_PITCH
    if count < 2 * pitch or not (is_large(image) or _is_peppered_throughout(image[..., 0], ends)):
        return []
    tops = HISTOGRAM_BLOCK * np.linspace(0, count - 1, count // pitch + 1).round().astype(int)
    return [slice(top, top + HISTOGRAM_BLOCK) for top in tops.tolist()]


def speckled_rows(image: Array, ends: Range, taken: list[slice]) -> list[slice]:
    """Of the other rows of blocks in an 8-bit image, a few with the most lone black or white samples."""

    def specks(top: int) -> int:
        rows, channels = image[top : top + HISTOGRAM_BLOCK].ravel(), image.shape[2]
        left, middle, right = rows[: -2 * channels], rows[channels:-channels], rows[2 * channels :]
        black = (middle <= ends.low) & (np.minimum(left, right) > ends.low + SPECK_CONTRAST)
        white = (middle >= ends.high) & (np.maximum(left, right) < ends.high - SPECK_CONTRAST)
        return int(np.count_nonzero(black | white))

    tops = sorted({*range(0, len(image), HISTOGRAM_BLOCK)} - {rows.start for rows in taken})
    counts = {top: count for top in tops if (count := specks(top))}
    chosen = sorted(counts, key=lambda top: -counts[top])[: len(taken) // 2]
    return [slice(top, top + HISTOGRAM_BLOCK) for top in sorted(chosen)]
