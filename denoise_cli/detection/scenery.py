"""Sparing what a detector took for a defect, but the neighbouring frames show to move with the scene."""

import numpy as np

from denoise_cli.detection.table import DETECTORS
from denoise_cli.image.components import fringe, label
from denoise_cli.image.findings import Findings
from denoise_cli.image.neighbours import Neighbour, Neighbourhood
from denoise_cli.image.planes import in_any_channel
from denoise_cli.runtime.arrays import Array

LEAST_ECHO = 0.4
"""The share of a feature's contrast that a neighbour must show too. Resampling blunts a sharp one."""
TRACKED_ECHO, LEAST_TRACKED = 0.7, 4
"""The same for a thing that is followed by its own looks, and the pixels that it needs for that."""
CLEAR_MARGIN = 0.12
"""The moved and the unmoved neighbours' shares must differ by this, to tell which of them it keeps to."""


def _echoes(
    frames: Neighbourhood, neighbours: list[Neighbour], places: Array, labels: Array, taken: Array
) -> Array:
    """(2, neighbours, groups): the share of each group that each neighbour shows, when moved and when not."""
    to_grey, count = frames.scale.to_grey, labels.max() + 1
    rim, rim_labels = fringe(places, labels, taken)
    at, whole = (
        np.divmod(np.concatenate([places, rim]), taken.shape[1]),
        np.s_[0 : len(taken), 0 : taken.shape[1]],
    )
    ground = to_grey(frames.own.restored[at])
    contrast = (to_grey(frames.own.image[at]) - ground)[: places.size]
    power, rim_sizes = (
        np.bincount(labels, (contrast**2).sum(axis=1)),
        np.bincount(rim_labels, minlength=count),
    )

    def share(values: Array) -> Array:
        inside, around = np.split(values - ground, [places.size])
        offsets = np.transpose(
            [np.bincount(rim_labels, plane, count) / rim_sizes.clip(1) for plane in around.T]
        )
        return np.asarray(
            np.bincount(labels, ((inside - offsets[labels]) * contrast).sum(axis=1)) / (power + 1e-6)
        )

    shares = [
        (share(one.moved(whole, (one.still.image, to_grey))[:, *at].T), share(to_grey(one.still.image[at])))
        for one in neighbours
    ]
    return np.swapaxes(shares, 0, 1)


def spare(found: Findings, frames: Neighbourhood, plane: tuple[slice, ...]) -> None:
    """Clears the mask in one plane of a frame, wherever a doubtful group is scenery."""
    assert found.doubtful is not None
    doubtful = found.doubtful[plane]
    if not (places := np.flatnonzero(taken := in_any_channel(doubtful))).size:
        return
    labels = label(places, taken.shape)
    frames, sizes = frames.cut(plane), np.bincount(labels)
    moved, unmoved = _echoes(frames, frames.nearest(2), places, labels, taken).max(axis=1)
    # Where the scene stands still, a sensor's own defects stay put with it.
    names = (found.noise or "").split(",")
    may_be_fixed = any(row.finds_fixed_pattern and row.name in names for row in DETECTORS.values())
    margin = np.where(may_be_fixed | (sizes == 1), CLEAR_MARGIN, -CLEAR_MARGIN)
    is_scenery = (moved > LEAST_ECHO) & (moved > unmoved + margin)
    if (is_open := ~is_scenery & (sizes >= LEAST_TRACKED)).any():
        # On a plain ground, only the thing itself shows its motion. It may match one defect, but not two.
        tracked = _echoes(frames, frames.as_they_came().nearest(2), places, labels, taken)[0].min(axis=0)
        is_scenery |= is_open & (tracked > np.maximum(TRACKED_ECHO, unmoved + CLEAR_MARGIN))
    at = np.divmod(places[is_scenery[labels]], taken.shape[1])
    found.mask[plane][at] &= ~doubtful[at]
