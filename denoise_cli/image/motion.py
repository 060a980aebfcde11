"""Motion estimation and compensation, on float32 planes of about 0 to 255.

The search is a dense inverse search (Kroeger et al. 2016). The compensation overlaps its patches.
"""

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import MOTION_MARGIN, MOVED_HOP
from denoise_cli.runtime.arrays import Array, enlarge

COARSEST_SIDE = 24
"""A plane is halved until its longer side is below twice this."""
NEAR, FAR = (np.array([(0, n), (n, 0), (0, -n), (-n, 0)], np.int32) for n in (2, 5))
"""In patches: the others whose moves a patch tries."""
STEPS = 3
"""Of Gauss-Newton, at most, for each patch."""
FLICKER = 0.9
"""The share of a difference in brightness that a match forgives. With all, flat patches would wander."""
COST_FLOOR, STIFFNESS = 1.0, 0.15
"""A move of one pixel must lower the squared error, with this floor added, by this share."""
DAMPING = 0.5
"""A squared slope that is added to each patch's own, so that a flat patch takes short steps."""
BLEND_FLOOR = 2.0
"""Where patches overlap, each counts by the inverse of its squared error plus this."""
PHASES = 32
"""Frames are resampled to this share of a pixel, with Lanczos's kernel of three lobes."""
_DISTANCES = np.arange(-2, 4) - np.arange(PHASES)[:, None] / PHASES
_LANCZOS = np.sinc(_DISTANCES) * np.sinc(_DISTANCES / 3)
TAPS = (_LANCZOS / _LANCZOS.sum(axis=1, keepdims=True)).astype(np.float32)


def _with_margin(planes: Array) -> Array:
    """As `np.pad` with "edge", which takes longer than the search itself at the coarse levels."""
    margin, (*count, height, width) = MOTION_MARGIN, planes.shape
    out = np.empty((*count, height + 2 * margin, width + 2 * margin), np.float32)
    rows = out[..., margin:-margin, :]
    rows[..., margin:-margin], rows[..., :margin], rows[..., -margin:] = (
        planes,
        planes[..., :1],
        planes[..., -1:],
    )
    out[..., :margin, :], out[..., -margin:, :] = rows[..., :1, :], rows[..., -1:, :]
    return out


def pyramid(plane: Array) -> list[Array]:
    """From the full size down, each with a margin."""
    levels = [_with_margin(plane)]
    while max(plane.shape) >= 2 * COARSEST_SIDE:
        height, width = (side + side % 2 for side in plane.shape)
        even = levels[-1][MOTION_MARGIN - 1 :, MOTION_MARGIN - 1 :][: height + 2, : width + 2]
        rows = even[:-2:2] + even[3::2] + 3 * (even[1:-1:2] + even[2::2])
        plane = (rows[:, :-2:2] + rows[:, 3::2] + 3 * (rows[:, 1:-1:2] + rows[:, 2::2])) / 64
        levels.append(_with_margin(plane))
    return levels


def weight_pyramid(weights: Array) -> list[Array]:
    """The same with nothing in the margins."""
    for level in (levels := pyramid(weights)):
        level[:MOTION_MARGIN] = level[-MOTION_MARGIN:] = level[:, :MOTION_MARGIN] = level[
            :, -MOTION_MARGIN:
        ] = 0
    return levels


def patches_over(length: int) -> int:
    return (length - 1) // MOVED_HOP + 2


def estimate(source: list[Array], weights: list[Array], target: list[Array]) -> Array:
    """(3, rows, columns): how far down and across each patch lies in the target, and its squared error.

    The three are pyramids. `weights` says how much each pixel of the source counts.
    """
    moves = None
    for level in reversed(range(len(source))):
        rows, columns = (patches_over(side - 2 * MOTION_MARGIN) for side in source[level].shape)
        moves = (
            np.zeros((3, rows, columns), np.float32)
            if moves is None
            else 2 * enlarge(moves, 2, rows, columns)
        )
        planes = source[level], weights[level], target[level]
        for others in (FAR, NEAR) if level > 1 else (NEAR,):
            starts, moves = moves, np.empty_like(moves)
            kernels.track(*planes, starts, others, FLICKER, COST_FLOOR, STIFFNESS, DAMPING, STEPS, moves)
    assert moves is not None
    return moves


def compensated(planes: Array, moves: Array) -> Array:
    """The target's (planes, height, width), moved onto the source."""
    out, weighted = np.empty(planes.shape, np.float32), moves.copy()
    weighted[2] = 1 / (moves[2].clip(0) + BLEND_FLOOR)
    kernels.compensate(_with_margin(planes), weighted, TAPS, out)
    return out
