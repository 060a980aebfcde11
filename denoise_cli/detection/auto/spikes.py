"""Exact impulses that a change of levels has moved off black and white: spikes in the histogram."""

import numpy as np

from denoise_cli.image.steps import palette_step
from denoise_cli.runtime.arrays import Array

SAMPLED = 1 << 17
PROMINENCE = 1.6
"""A spike has this many times the count of any level near it, beyond chance. Lower takes in flat areas."""
NEAR = 3
"""Levels on either side. Stretched contrast leaves a comb whose teeth are up to this far apart."""
CLUMPING, CLUMPING_SPARE = 1.25, 0.03
"""Impulses lie beside their like by chance. This factor and this share more make a spike a flat area."""
MOST_BESIDE = 0.55
"""So does this share, however large the area is."""
LEAST_BALANCE = 0.1

Levels = tuple[int, int]


def _rows(image: Array) -> Array:
    return image[:: max(1, image.size // SAMPLED)]


def _is_scattered(rows: Array, level: int) -> bool:
    like = rows == level
    beside, apart = (np.count_nonzero(like[:, gap:] & like[:, :-gap]) for gap in (1, 7))
    count = np.count_nonzero(like)
    return bool(beside < min(CLUMPING * apart + CLUMPING_SPARE * count, MOST_BESIDE * count))


def impulse_levels(image: Array) -> Levels | None:
    """For 8 bits: the dark and the bright spike, if either is off the end. Wider data has
    `impulse_values`."""
    if image.dtype != np.uint8 or image.shape[1] < 16 or palette_step(image):
        return None
    rows = _rows(image)
    counts = np.bincount(rows.ravel(), minlength=256)
    padded = np.pad(counts, NEAR)
    around = np.max([padded[NEAR + gap :][:256] for gap in range(-NEAR, NEAR + 1) if gap], axis=0)
    surplus = counts - PROMINENCE * around - 4 * np.sqrt(around) - 2
    found = []
    for half, end in ((range(128), 0), (range(128, 256), 255)):
        spikes = sorted(
            (level for level in half if surplus[level] > 0 and counts[level] >= counts[end]),
            key=lambda level: (level != end, -surplus[level]),
        )
        found.append(next((level for level in spikes[:4] if _is_scattered(rows, level)), end))
    # Beside real impulses, a far smaller spike is the picture's own.
    found = [
        level if surplus[level] > LEAST_BALANCE * surplus[found].max() else end
        for level, end in zip(found, (0, 255), strict=True)
    ]
    return None if found == [0, 255] else (found[0], found[1])


def moved_to_the_ends(image: Array, levels: Levels) -> Array:
    """A copy in which those two levels, and no others, are black and white."""
    table = np.arange(256).clip(1, 254).astype(np.uint8)
    table[list(levels)] = 0, 255
    return np.asarray(table[image])
