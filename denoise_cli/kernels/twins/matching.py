"""The patches most like each reference patch."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.kernels.layout import REACH
from denoise_cli.runtime.arrays import Array

SEARCH = 2 * REACH
GROUPS_AT_ONCE = 32


def match(
    guide: Array,
    levels: Array,
    grades: Array,
    shape: Array,
    weights: Array,
    floor: float,
    penalties: Array,
    corners: Array,
    stride: int,
    members: Array,
    distances: Array,
) -> None:
    """For each (row, column) in `corners`, the nearest patches in order, as row * `stride` + column.

    The three planes have a margin of REACH. A patch is `guide` under `shape`, less `levels` at its corner.
    A distance is `floor` plus the mean absolute difference, times the penalty for where the patch lies. In
    that mean, a pixel has the weight of its grade in the reference. The differences must sum within 16 bits.
    """
    offsets, steps = np.argwhere(shape), np.arange(SEARCH) - REACH
    last_row, last_column = np.subtract(guide.shape, shape.shape) - SEARCH
    around, levels_around = (sliding_window_view(plane, (SEARCH, SEARCH)) for plane in (guide, levels))
    for start in range(0, len(corners), GROUPS_AT_ONCE):
        part = np.s_[start : start + GROUPS_AT_ONCE]
        y, x = corners[part].T
        level, each = levels_around[y, x], np.arange(len(y))
        sums, counts = (
            np.zeros((len(weights), *level.shape), np.uint16),
            np.zeros((len(weights), len(y)), "f4"),
        )
        for down, across in offsets:
            values, grade = around[y + down, x + across] - level, grades[y + down + REACH, x + across + REACH]
            values -= values[:, REACH, REACH, None, None].copy()
            sums[grade, each] += np.abs(values).view(np.uint16)
            counts[grade, each] += 1
        shares = weights[:, None] / sum(weights[:, None] * counts)
        found = penalties * sum(shares[..., None, None] * sums, np.float32(floor))
        rows, columns = (y[:, None] + steps)[:, :, None], (x[:, None] + steps)[:, None]
        found[(rows < 0) | (rows > last_row) | (columns < 0) | (columns > last_column)] = np.inf
        # With its last bits replaced by the patch's place, a distance sorts as an integer.
        keys = found.view(np.int32).reshape(len(y), -1) & -(SEARCH**2) | np.arange(SEARCH**2, dtype=np.int32)
        keys = np.sort(keys)[:, : members.shape[1]]
        down, across = np.divmod(keys % SEARCH**2, SEARCH)
        members[part] = (y[:, None] + steps[down]) * stride + x[:, None] + steps[across]
        distances[part] = (keys & -(SEARCH**2)).view(np.float32)
