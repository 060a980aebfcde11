"""Salt and pepper that covers only part of an image, and so hides from a density measured on all of it."""

import numpy as np

from denoise_cli.runtime.arrays import Array, enlarge

CELL = 32
FEWEST_OF_EACH = 6
FEWEST_CELLS = 2
"""Fewer of either finds smaller patches of damage, and mistakes more glitter for it."""
OVER_THE_REST = 1.3
"""A cell must be this many times as noisy as the whole image, whose own density serves otherwise."""
IMBALANCE, IMBALANCE_SPARE = 1.5, 15
"""The commoner polarity may exceed the other by this factor and this count. More would take in shadows."""
MOST_EXTREMES = 0.96
"""A cell with fewer greys left than this may be bilevel art."""
CLUMPING, DEVIATIONS = 1.1, 3
"""Like neighbours may exceed chance by this factor and this many standard deviations. More takes in type."""
SOLID = 7


def _cell_counts(where: Array) -> Array:
    height, width = where.shape
    padded = np.pad(where.view(np.uint8), ((0, -height % CELL), (0, -width % CELL)))
    columns = padded.reshape(-1, CELL, padded.shape[1]).sum(axis=1, dtype=np.uint16)
    return np.asarray(columns.reshape(len(columns), -1, CELL).sum(axis=2, dtype=np.int32))


def _like_neighbours(like: Array) -> Array:
    """How many of the eight neighbours of each like sample are like too."""
    padded = np.pad(like.view(np.uint8), 1)
    rows = padded[:-2] + padded[1:-1] + padded[2:]
    return np.asarray((rows[:, :-2] + rows[:, 1:-1] + rows[:, 2:] - like) * like)


def flag_local_damage(levels: Array, mask: Array, overall_density: float) -> None:
    """Add to `mask` the cells where black and white both lie scattered among greys, as in no picture."""
    extremes = (levels == 0, levels == 255)
    if any(np.count_nonzero(like & ~mask) < FEWEST_OF_EACH * FEWEST_CELLS for like in extremes):
        return
    counts = [_cell_counts(like) for like in extremes]
    area = _cell_counts(np.ones_like(mask))
    fewer, more = np.minimum(*counts), np.maximum(*counts)
    damaged = (fewer >= np.maximum(FEWEST_OF_EACH, OVER_THE_REST * overall_density * area)) & (
        more < IMBALANCE * fewer + IMBALANCE_SPARE
    )
    damaged &= fewer + more < MOST_EXTREMES * area
    if damaged.sum() < FEWEST_CELLS:
        return
    neighbours = [_like_neighbours(like) for like in extremes]
    for count, beside in zip(counts, neighbours, strict=True):
        by_chance = 8 * count**2 / area
        damaged &= _cell_counts(beside) <= CLUMPING * by_chance + DEVIATIONS * np.sqrt(by_chance) + 1
    if damaged.sum() < FEWEST_CELLS:
        return
    # The damage seldom ends at a cell's border. Beyond it, spare only solid black and white.
    nearby = damaged | (_like_neighbours(np.ones_like(damaged)) > _like_neighbours(~damaged))
    solid = neighbours[0] + neighbours[1] >= SOLID
    inside, around = (enlarge(cells, CELL, *mask.shape) for cells in (damaged, nearby))
    mask |= (extremes[0] | extremes[1]) & (inside | (around & ~solid))
