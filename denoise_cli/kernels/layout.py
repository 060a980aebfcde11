"""The array layouts that the C kernels, their twins and their callers agree on."""

MARGIN = 2
"""A grid is (channels, height + 2 * MARGIN, width + 2 * MARGIN). Kernels fill the margin themselves."""

MOST_CHANNELS = 3

_NEAREST = ((0, 1), (1, 0), (1, 1), (1, -1))
STENCILS = {
    2: _NEAREST[:2],
    6: (*_NEAREST, (0, 2), (2, 0)),
    8: (*_NEAREST, (1, 2), (2, 1), (1, -2), (2, -1)),
}
"""The (down, across) directions of each stencil."""

STEERED = {6: 4, 8: 8}
"""How many of a stencil's directions follow edges. The rest only refine the fit."""

BLOCK, HOP, ABREAST = 16, 4, 8
"""Fourier blocks: their side, their spacing, and the multiple that their number in a row must be."""

BINS = (BLOCK // 2 + 1) * BLOCK

REACH = 32
"""Similar patches are looked for from this many pixels before a patch to one fewer after it, each way."""

GRADES = 4
"""When patches are compared, each pixel has one of this many weights."""

WIDE = 8
"""The most samples in a row of a patch, and the multiple that a group's sizes must be."""

CONTEXT_SHAPE = (6, 5, 3, 4, 7, 7, 3)
"""Classes of each feature in a context code: siblings, sides, corners, line, tone, crowd, greys."""

TONE_STEPS = (4, 12, 32, 64, 128)
LINE_REACH = 3
CONTEXT_MARGIN = 15
"""The margin that contexts need: the reach of a rule, and the most that the wide window may have."""

HISTOGRAM_BLOCK, HISTOGRAM_MARGIN = 16, 5
"""The side of the blocks that `histograms` counts in, and the radius of the widest ring that it looks at."""

HISTOGRAMS = {
    "extremes": (2, 6, 5),
    "peaks": (2, 4, 4, 2),
    "lone peaks": (2, 4, 4, 2),
    "blobs": (2, 4, 4, 2),
    "spots": (2, 4, 4),
    "ridges": (2, 4, 4, 2),
    "peak levels": (10,),
    "peaks in colour": (3, 2, 2),
    "extreme patterns": (2, 5, 5),
    "levels": (10,),
    "extreme neighbours": (6,),
    "texture": (5, 5),
}
"""The bins on each axis of each histogram, in the order in which a block stores them."""

IMPULSE_FEATURES = 8
"""What an impulse network is shown of each sample."""
GUESS_SCALE = 16
"""Grey levels for each unit of its output that corrects the guess at a damaged sample."""

MOVED_SIDE, MOVED_HOP = 8, 4
"""Motion is found for patches of this side, this far apart. The first begins one hop before the frame."""
MOTION_MARGIN = 12
"""The margin that the planes need for it."""


def pairs(count: int) -> list[tuple[int, int]]:
    """The order in which a symmetric matrix is stored: its lower triangle, by rows."""
    return [(i, j) for i in range(count) for j in range(i + 1)]
