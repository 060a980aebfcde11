"""Exact impulses that a change of levels has moved off black and white."""

import numpy as np

from denoise_cli.runtime.arrays import Array

HISTOGRAM_SAMPLES = 1 << 17
"""The levels are counted in about this many, which is enough for sparse impulses."""
CONTRAST = 30
"""In grey levels: how far a sample must lie beyond both its neighbours in the row."""
PROMINENCE = 4
"""The impulses' level is this many times as common among such samples as any other."""


def impulse_levels(image: Array) -> tuple[int, int] | None:
    """For 8 bits: the dark and the bright level, if either is off the end. See also `impulse_values`."""
    if image.dtype != np.uint8:
        return None
    rows = image[:: max(1, image.size // HISTOGRAM_SAMPLES)].astype(np.int16)
    middle, found = rows[:, 1:-1], []
    for sign, end in ((-1, 0), (1, 255)):
        is_peak = np.minimum(sign * (middle - rows[:, :-2]), sign * (middle - rows[:, 2:])) > CONTRAST
        counts = np.bincount(middle[is_peak], minlength=256)
        second, first = np.argsort(counts, kind="stable")[-2:]
        found.append(int(first) if counts[first] > PROMINENCE * (counts[second] + 1) else end)
    dark, bright = found
    return (dark, bright) if dark < bright and found != [0, 255] else None


def moved_to_the_ends(image: Array, levels: tuple[int, int]) -> Array:
    """A copy in which those two levels, and no others, are black and white."""
    table = np.arange(256).clip(1, 254).astype(np.uint8)
    table[list(levels)] = 0, 255
    return np.asarray(table[image])
