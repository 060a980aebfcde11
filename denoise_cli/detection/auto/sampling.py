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
SPECK_CONTRAST = 60
"""In grey levels: how far a speck is from both its neighbours in the row."""


def all_rows(image: Array) -> list[slice]:
    height, width, _ = image.shape
    step = HISTOGRAM_BLOCK * max(BAND_PIXELS // (width * HISTOGRAM_BLOCK), 1)
    return [slice(top, top + step) for top in range(0, height, step)]


def spaced_rows(image: Array) -> list[slice]:
    """From the first row of blocks to the last, where borders and title bars are. None in a small image."""
    count, pitch = -(-len(image) // HISTOGRAM_BLOCK), min(image.size // FEWEST_SAMPLES, WIDEST_PITCH)
    if pitch < 2 or count < 2 * pitch:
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
