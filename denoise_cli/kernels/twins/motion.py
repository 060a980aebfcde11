"""Finding where each patch of a frame lies in another, and moving that one onto it.

Planes have a margin of MOTION_MARGIN. Moves are (3, rows, columns): down, across, and a cost or a weight.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.kernels.layout import MOTION_MARGIN, MOVED_HOP, MOVED_SIDE
from denoise_cli.runtime.arrays import Array

WINDOW = np.array([1, 3, 5, 7, 7, 5, 3, 1], np.float32)
"""Along each side of a patch. Those that overlap add up to the same everywhere."""
LEAST_JUMP, LEAST_STEP = 0.5, 1 / 64
"""In pixels. Another patch's move, or a step of Gauss-Newton, that changes less is not tried."""


class Match(NamedTuple):
    down: Array
    across: Array
    cost: Array
    pull_down: Array
    pull_across: Array


def _corners(down: Array, across: Array, shape: tuple[int, ...]) -> list[Array]:
    """Where each patch begins after a move, which may not leave the plane."""
    places = MOTION_MARGIN + MOVED_HOP * (np.indices(down.shape, np.float32) - 1) + [down, across]
    return [np.fmin(np.fmax(at, 2), side - MOVED_SIDE - 3) for at, side in zip(places, shape, strict=True)]


def _patches(plane: Array, top: Array, left: Array, side: int) -> Array:
    """(side, side, rows, columns)."""
    steps = np.arange(side)
    offsets = (steps[:, None] * plane.shape[1] + steps)[..., None, None]
    return np.asarray(plane.take(top.astype(int) * plane.shape[1] + left.astype(int) + offsets))


def _total(patches: Array) -> Array:
    """In the order of the C, so that both choose the same among equal matches."""
    lanes = sum(patches[1:], patches[0])
    while len(lanes) > 1:
        lanes = lanes[: len(lanes) // 2] + lanes[len(lanes) // 2 :]
    return np.asarray(lanes[0])


def track(
    source: Array,
    weights: Array,
    target: Array,
    starts: Array,
    others: Array,
    flicker: float,
    floor: float,
    stiffness: float,
    damping: float,
    steps: int,
    out: Array,
) -> None:
    """Each patch tries its own start, those of the patches at the offsets `others`, and no move. From the
    best, it takes up to `steps` of Gauss-Newton.

    The cost is the weighted mean of the squared error, less `flicker` times the square of its mean. Moves are
    compared by that plus `floor`, times one plus `stiffness` times the root of their distance from the start.
    """
    rows, columns = np.indices(starts.shape[1:])
    top, left = MOTION_MARGIN + MOVED_HOP * (rows - 1), MOTION_MARGIN + MOVED_HOP * (columns - 1)
    wide, weight = (
        _patches(source, top - 1, left - 1, MOVED_SIDE + 2),
        _patches(weights, top, left, MOVED_SIDE),
    )
    slopes = 0.5 * (wide[2:, 1:-1] - wide[:-2, 1:-1]), 0.5 * (wide[1:-1, 2:] - wide[1:-1, :-2])
    share = 1 / (_total(weight) + 0.01)
    means = [_total(weight * slope) * share for slope in slopes]
    dd, da, aa = (
        _total(weight * slopes[i] * slopes[j]) * share - flicker * means[i] * means[j] + damping * (i == j)
        for i, j in ((0, 0), (0, 1), (1, 1))
    )
    inverse = 1 / (dd * aa - da * da)

    def match_at(down: Array, across: Array) -> tuple[Match, Array]:
        y, x = _corners(down, across, target.shape)
        near = _patches(target, y, x, MOVED_SIDE + 1)
        lines = near[:, :-1] + x % 1 * (near[:, 1:] - near[:, :-1])
        error = lines[:-1] + y % 1 * (lines[1:] - lines[:-1]) - wide[1:-1, 1:-1]
        offset = flicker * (mean := _total(weighted := weight * error) * share)
        pulls = (
            _total(weighted * slope) * share - offset * m for slope, m in zip(slopes, means, strict=True)
        )
        found = Match(down, across, _total(weighted * error) * share - offset * mean, *pulls)
        distance = np.abs(down - starts[0]) + np.abs(across - starts[1])
        return found, (found.cost + floor) * (1 + stiffness * np.sqrt(distance))

    best, least = match_at(starts[0], starts[1])
    for number in range(len(others) + 1 + steps):
        if number < len(others):
            other = np.clip(
                [rows, columns] + others[number, :, None, None], 0, [[[rows.max()]], [[columns.max()]]]
            )
            down, across = starts[:2, *other]
        elif number == len(others):
            down, across = np.zeros_like(starts[:2])
        else:
            down = best.down - (aa * best.pull_down - da * best.pull_across) * inverse
            across = best.across - (dd * best.pull_across - da * best.pull_down) * inverse
        distance = np.abs(down - best.down) + np.abs(across - best.across)
        found, cost = match_at(down, across)
        is_better = (cost < least) & (distance > (LEAST_STEP if number > len(others) else LEAST_JUMP))
        best, least = Match(*np.where(is_better, found, best)), np.where(is_better, cost, least)
    out[:] = best[:3]


def compensate(planes: Array, moves: Array, taps: Array, out: Array) -> None:
    """Each patch of `out` is read from where it has moved to, with a row of six `taps` for each share of a
    pixel. Patches overlap by their weights times WINDOW."""
    (_, rows, columns), phases = moves.shape, len(taps)
    (top, down), (left, across) = (
        np.divmod((at * phases + 0.5).astype(int), phases)
        for at in _corners(moves[0], moves[1], planes.shape[1:])
    )
    weights = np.outer(WINDOW, WINDOW)[..., None, None] * moves[2]

    def overlapped(patches: Array) -> Array:
        halves = patches.reshape(2, MOVED_HOP, 2, MOVED_HOP, rows, columns)
        cells = sum(halves[i, :, j, :, 1 - i : rows - i, 1 - j : columns - j] for i, j in np.ndindex(2, 2))
        whole = np.transpose(cells, (2, 0, 3, 1)).reshape(MOVED_HOP * (rows - 1), -1)
        return np.asarray(whole[: out.shape[1], : out.shape[2]])

    for plane, moved in zip(planes, out, strict=True):
        near = _patches(plane, top - 2, left - 2, MOVED_SIDE + 5)
        lines = sum(taps[across, k] * near[:, k : k + MOVED_SIDE] for k in range(6))
        patches = sum(taps[down, k] * np.asarray(lines)[k : k + MOVED_SIDE] for k in range(6))
        moved[:] = overlapped(weights * patches) / overlapped(weights)
