"""Motion estimation and compensation, on float32 planes of about 0 to 255.

The search is a dense inverse search (Kroeger et al. 2016). The compensation overlaps its patches.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import cell_sums, spread
from denoise_cli.image.windows import Window
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import MOTION_MARGIN, MOVED_HOP, MOVED_SIDE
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
LEAST_SEEN = 0.25
"""A patch of which a smaller share counts takes the motion of those around it."""
BLEND_FLOOR = 2.0
"""Where patches overlap, each counts by the inverse of its squared error plus this."""
DOUBLED = np.array([2, 2, 1], np.float32)[:, None, None]
"""From one level to the next finer: the moves, but not their errors."""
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


def _halved(plane: Array) -> Array:
    """Down its columns, with the taps 1, 3, 3, 1."""
    half = plane[1:-1:2] + plane[2::2]
    half *= 3
    half += plane[:-2:2]
    half += plane[3::2]
    half *= 1 / 8
    return np.asarray(half)


def pyramid(plane: Array) -> list[Array]:
    """From the full size down, each with a margin."""
    levels = [_with_margin(plane)]
    while max(plane.shape) >= 2 * COARSEST_SIDE:
        height, width = (side + side % 2 for side in plane.shape)
        even = levels[-1][MOTION_MARGIN - 1 :, MOTION_MARGIN - 1 :][: height + 2, : width + 2]
        plane = _halved(_halved(even).T).T
        levels.append(_with_margin(plane))
    return levels


def patches_over(length: int) -> int:
    return (length - 1) // MOVED_HOP + 2


def patches_in(window: Window) -> Window:
    """Those that lie over a window of the frame."""
    rows, columns = (slice(side.start // MOVED_HOP, patches_over(side.stop)) for side in window)
    return rows, columns


def patches_on(level: Array) -> tuple[int, int]:
    rows, columns = (patches_over(side - 2 * MOTION_MARGIN) for side in level.shape)
    return rows, columns


class Level(NamedTuple):
    """Of the frame that others are moved onto."""

    plane: Array
    weights: Array
    blind: Array
    """For each patch: whether too little of it counts to tell its motion."""


def reference(plane: Array, weights: Array) -> list[Level]:
    """`weights` says how much each pixel counts, from 0 to 1."""
    levels, inner = [], np.s_[MOTION_MARGIN:-MOTION_MARGIN]
    for level, counted in zip(pyramid(plane), pyramid(weights), strict=True):
        (rows, columns), corner = patches_on(level), MOTION_MARGIN - MOVED_HOP
        cells = cell_sums(counted[corner:, corner:], MOVED_HOP)[: rows + 1, : columns + 1]
        shares = (cells[1:, 1:] + cells[1:, :-1] + cells[:-1, 1:] + cells[:-1, :-1]) / MOVED_SIDE**2
        within = np.zeros_like(counted)
        within[inner, inner] = counted[inner, inner]
        levels.append(Level(level, within, shares < LEAST_SEEN))
    return levels


def estimate(
    source: list[Level], target: list[Array], guess: Array | None = None, *, rough: bool = False
) -> Array:
    """(3, rows, columns): how far down and across each patch lies in the target, and its squared error.

    The search goes from the coarsest level to the finest. A `guess`, of the same shape, is where it starts.
    If `rough`, the finest level is left out, which saves over half of the time.
    """
    moves = np.zeros((3, *source[-1].blind.shape), np.float32)
    if guess is not None:
        factor = 2 ** (len(source) - 1)
        rows, columns = (
            np.minimum(factor * np.arange(a), b - 1)
            for a, b in zip(moves.shape[1:], guess.shape[1:], strict=True)
        )
        moves[:] = guess[:, rows[:, None], columns] / factor
    for number, (plane, weights, blind) in reversed(list(enumerate(source))):
        if number < len(source) - 1:
            moves = enlarge(moves * DOUBLED, 2, *blind.shape).copy()
            if rough and not number:
                break
        for others in (FAR, NEAR) if number > 1 else (NEAR,):
            starts, moves = moves, np.empty_like(moves)
            kernels.track(
                plane,
                weights,
                target[number],
                starts,
                others,
                FLICKER,
                COST_FLOOR,
                STIFFNESS,
                DAMPING,
                STEPS,
                moves,
            )
        if blind.any() and not blind.all():
            for move in moves[:2]:
                np.copyto(move, spread(np.array([move * ~blind, ~blind], np.float32), 1.0), where=blind)
    return moves


def in_view(moves: Array, shape: tuple[int, ...]) -> Array:
    """For each patch: whether a quarter of it or more stays within a frame of this shape."""
    down, across = (MOVED_HOP * np.arange(count, dtype=np.float32) for count in moves.shape[1:])
    places = down.clip(max=shape[0])[:, None] + moves[0], across.clip(max=shape[1]) + moves[1]
    return np.asarray(
        (abs(places[0] - shape[0] / 2) < shape[0] / 2 + 2)
        & (abs(places[1] - shape[1] / 2) < shape[1] / 2 + 2)
    )


def compensated(planes: Array, moves: Array) -> Array:
    """The target's (planes, height, width), moved onto the source."""
    out, weighted = np.empty(planes.shape, np.float32), moves.copy()
    weighted[2] = 1 / (moves[2].clip(0) + BLEND_FLOOR)
    kernels.compensate(_with_margin(planes), weighted, TAPS, out)
    return out
