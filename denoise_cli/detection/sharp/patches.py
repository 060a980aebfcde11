"""The samples around a candidate that the classifier sees, and the measures of their shape."""

import numpy as np

from denoise_cli.image.components import AROUND, CORNERS, SIDES, square_ring
from denoise_cli.runtime.arrays import Array

PATCH = np.vstack([[(0, 0)], *(square_ring(distance) for distance in (1, 2, 3))])
THREE_BY_THREE, FIVE_BY_FIVE = 9, 25
REACH = 27
RAYS = np.vstack([distance * np.array(AROUND) for distance in (4, 6, 9, 13, 19, REACH)])
"""A spectrum or a ring runs on where a track has ended."""
KNIGHTS_MOVES = square_ring(2)[np.abs(square_ring(2)).min(axis=1) == 1]
OFFSETS = np.vstack([PATCH, RAYS, 2 * KNIGHTS_MOVES, 3 * KNIGHTS_MOVES])
ORIENTATIONS = np.array(
    [OFFSETS[:, ::order] * (down, across) for down in (1, -1) for across in (1, -1) for order in (1, -1)]
)
"""The offsets in each of the eight ways to flip and transpose a frame."""
WIDTH_EDGES = (0.02, 0.06, 0.12, 0.2, 0.3, 0.45)
"""Of the share of a peak's height that its two neighbours have, along one axis."""


def _numbers(offsets: Array) -> Array:
    """Where these offsets are in PATCH."""
    return np.asarray((offsets[..., None, :] == PATCH).all(axis=-1).argmax(axis=-1))


LINES = _numbers(np.array([(0, 1), (1, 0), (1, 1), (1, -1)])[:, None] * np.c_[[-1, 1, -3, -2, 2, 3]])
"""Along the two axes and the two diagonals: the two neighbours, then the rest."""
SQUARES = _numbers(np.array(CORNERS)[:, None] * np.array([(1, 1), (1, 0), (0, 1)]))
"""Each corner, then the two sides next to it."""
CROSSES = _numbers(
    np.vstack([[(0, 0)], square_ring(2)[np.abs(square_ring(2)).min(axis=1) > 0]])[:, None] + ((0, 0), *SIDES)
)
"""At the centre, and at twelve places two pixels away and off its axes: a sample and its sides."""
PLATEAUS = _numbers(np.argwhere(np.ones((4, 4))) - np.argwhere(np.ones((4, 4)))[:, None])
"""Every 4x4 square that holds the candidate."""


def arcsinh(values: Array) -> Array:
    """NumPy's own is several times slower without AVX-512."""
    return np.asarray(np.copysign(np.log(abs(values) + np.sqrt(values * values + 1)), values))


def orientations(patches: Array) -> Array:
    """Those that put each 5x5 patch's brighter side first, so that flipping a frame changes no answer."""
    offsets = PATCH[:FIVE_BY_FIVE]
    down, across = (patches @ (offsets / (offsets**2).sum(axis=1, keepdims=True).clip(1) ** 2)).T
    return np.asarray(4 * (down < 0) + 2 * (across < 0) + (abs(down) < abs(across)))


def are_peaks(patches: Array) -> Array:
    return np.asarray(patches[:, 0] >= patches[:, :THREE_BY_THREE].max(axis=1))


def openings(patches: Array) -> Array:
    """The morphological opening at each centre: what is left of it once all that is under 4x4 has gone."""
    return np.asarray(patches[:, PLATEAUS].min(axis=2).max(axis=1))


def width_bins(patches: Array) -> tuple[Array, ...]:
    """Of the narrower axis and of the wider."""
    shares = patches[:, LINES[:2, :2]].mean(axis=2) / np.maximum(patches[:, :1], 1e-9)
    return tuple(np.sort(np.digitize(shares, WIDTH_EDGES)).T)


def spikiness(patches: Array, sigma: Array) -> Array:
    """The Laplacian at the centre against that two pixels away. It shows a faint spike in smooth noise."""
    laplacians = abs(patches[:, CROSSES[:, 0]] - patches[:, CROSSES[:, 1:]].mean(axis=2)) / sigma
    usual = laplacians[:, 1:].mean(axis=1, keepdims=True) + 0.05
    return np.hstack([np.log1p(laplacians[:, :1] / usual) / 2, np.log(usual) / 2])


def sharpness_and_roundness(patches: Array, sigma: Array) -> Array:
    """Two marks of a Gaussian image of width s, wherever its centre lies.

    A sample's two neighbours multiply to exp(-1/s^2) of its square, and across a track to nearly nothing. A
    corner times the centre equals the product of the two sides. In a cluster of hot pixels it need not.
    """
    lines, centre = patches[:, LINES], patches[:, :1]
    floor = np.minimum(lines.min(axis=2), centre)
    before, after, own = (np.log(part - floor + sigma) for part in (lines[..., 0], lines[..., 1], centre))
    curvature = arcsinh((centre - lines[..., :2].mean(axis=2)) / sigma)
    logs = np.log(np.maximum(patches[:, :THREE_BY_THREE], 0) + sigma)
    roundness = logs[:, :1] + logs[:, SQUARES] @ np.array([1, -1, -1], np.float32)
    return np.hstack([arcsinh((before + after - 2 * own) / 2), curvature / 4, abs(roundness).clip(max=2)])
