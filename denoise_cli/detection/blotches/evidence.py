"""How a frame differs from its neighbours, as the network is shown it. Training uses this same code."""

from collections.abc import Callable, Iterable
from functools import reduce
from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import blur, cell_sums, dilated
from denoise_cli.image.motion import in_view, patches_in
from denoise_cli.image.neighbours import Neighbour, Neighbourhood, Still
from denoise_cli.image.windows import Window
from denoise_cli.kernels.layout import MOTION_MARGIN, MOVED_HOP
from denoise_cli.runtime.arrays import Array, enlarge

NEIGHBOURS = 4
LEAST_EXCESS = 10
"""In grey levels. A pixel that lies this far outside its two nearest neighbours is a suspect."""
SUSPECT_RIM = 2
"""In pixels. Dirt has soft edges, which would draw the motion too."""
CELL, FLICKER_SIGMA = 4, 4.0
"""Flicker is measured in cells of this side, and smoothed over so many of them."""
FLICKER_SPREAD = 4.0
"""In grey levels. A cell that differs by much more than the rest shows dirt or motion, and not flicker."""
GAIN_PRIOR = 100.0
"""In squared grey levels. A picture with less contrast says little about a change of it."""
FARTHEST_OFFER = 48
"""In grey levels from the median of the neighbours. What lies beyond is their own dirt."""
SOFTENING = 8.0
"""In grey levels. Larger differences are shown by their square root."""
FEATURES = 16


class Survey(NamedTuple):
    """Of a whole frame."""

    suspects: Array
    first: list[Array]
    """The brightness of the two nearest neighbours, as they were moved before the suspects were hidden from
    the search. That follows fast things, but may also follow one blotch to another."""
    first_moves: list[Array]
    neighbours: list[Neighbour]


class Evidence(NamedTuple):
    """Of a window."""

    features: Array
    """(height, width, FEATURES)."""
    own: Array
    """(channels, height, width), in grey levels."""
    offers: list[Array]
    """The same for what each of NEIGHBOURS would put there."""


def _cell_means(planes: Array) -> Array:
    height, width = planes.shape[1:]
    rows, columns = ((side - CELL * np.arange(-(-side // CELL))).clip(max=CELL) for side in (height, width))
    return np.asarray(cell_sums(planes, CELL) / np.outer(rows, columns).astype(np.float32))


def _middle(values: Array) -> np.float32:
    """Nearly the median, and far quicker."""
    sample = values[::3, ::3].ravel()
    return np.float32(np.partition(sample, sample.size // 2)[sample.size // 2])


def _levelled(moved: Array, own_cells: Array) -> Array:
    """A neighbour's planes with the frame's own brightness and contrast, in place."""
    cells = _cell_means(moved)
    ours, theirs, gain = own_cells.mean(axis=0), cells.mean(axis=0), np.float32(1)
    contrast = theirs - _middle(theirs)
    for refits in (1, 1, 0):
        rest = ours - gain * theirs
        rest -= _middle(rest)
        weights = 1 / np.square(1 + np.square(rest / (FLICKER_SPREAD * (1 + refits))))
        if refits:
            gain += (weights * rest * contrast).sum() / (weights * (contrast**2 + GAIN_PRIOR)).sum()
    total, weight = blur(np.stack([rest * weights, weights]), FLICKER_SIGMA)
    moved *= gain
    moved += enlarge(total / (weight + 1e-3), CELL, *moved.shape[1:])
    moved += np.array([_middle(difference) for difference in own_cells - gain * cells])[:, None, None]
    return moved


def _moved(
    neighbours: list[Neighbour], window: Window, own: Array, to_grey: Callable[[Array], Array]
) -> list[Array]:
    """Where the scene has left one neighbour's frame, another stands in. If all lack it, the frame does."""
    cells = _cell_means(own)
    moved = [_levelled(one.moved(window, (one.still.restored, to_grey)), cells) for one in neighbours]
    patches = (in_view(one.moves, one.still.image.shape)[patches_in(window)] for one in neighbours)
    lacking = [enlarge(~(seen[:-1, :-1] | seen[1:, 1:]), MOVED_HOP, *own.shape[1:]) for seen in patches]
    rows, columns = np.nonzero(np.logical_or.reduce(lacking))
    stand_in = own[:, rows, columns]
    for planes, lacks in zip(moved[::-1], lacking[::-1], strict=True):
        stand_in = np.where(lacks[rows, columns], stand_in, planes[:, rows, columns])
    for planes, lacks in zip(moved, lacking, strict=True):
        planes[:, rows, columns] = np.where(lacks[rows, columns], stand_in, planes[:, rows, columns])
    return moved


def _excess(own: Array, first: Array, second: Array) -> Array:
    """How far a plane lies above or below both of the others."""
    return np.asarray(own - np.minimum(np.maximum(own, np.minimum(first, second)), np.maximum(first, second)))


def _unmoved(frames: Neighbourhood, stills: Iterable[Still], window: Window) -> list[Array]:
    return [frames.pyramid(still)[0][MOTION_MARGIN:, MOTION_MARGIN:][window] for still in stills]


def survey(frames: Neighbourhood) -> Survey | None:
    """None if nothing is suspect."""
    nearest, whole = (
        (frames.nearest(2) * 2)[:2],
        np.s_[0 : len(frames.own.image), 0 : frames.own.image.shape[1]],
    )
    own, *unmoved = _unmoved(frames, [frames.own, *(one.still for one in nearest)], whole)
    first = [planes[0] for planes in _moved(nearest, whole, own[None], frames.brightness)]
    suspects = np.abs(_excess(own, *unmoved)) > LEAST_EXCESS
    suspects &= np.maximum(np.abs(own - first[0]), np.abs(own - first[1])) > 2 * LEAST_EXCESS
    suspects |= np.abs(_excess(own, *first)) > LEAST_EXCESS
    if not suspects.any():
        return None
    hidden = dilated(suspects, SUSPECT_RIM)
    stand_in = np.where(hidden, np.where(np.abs(own - first[0]) > np.abs(own - first[1]), *first), own)
    moves = [one.moves for one in nearest]
    return Survey(suspects, first, moves, frames.nearest(NEIGHBOURS, stand_in, hidden))


def evidence(frames: Neighbourhood, found: Survey, window: Window) -> Evidence:
    """The window begins where a patch of the motion does."""
    to_grey, neighbours, nearest = frames.scale.to_grey, found.neighbours, (found.neighbours * 2)[:2]
    own = to_grey(frames.own.restored[window].transpose(2, 0, 1))
    offers = (_moved(neighbours, window, own, to_grey) * NEIGHBOURS)[:NEIGHBOURS]
    brightness, *unmoved = _unmoved(frames, [frames.own, *(one.still for one in nearest)], window)
    first = [plane[window] for plane in found.first]
    features = np.empty((FEATURES, *brightness.shape), np.float32)
    differences = features[:-5]
    own_total = reduce(np.add, own)
    for difference, offer in zip(differences, offers, strict=False):
        np.subtract(own_total, reduce(np.add, offer), out=difference)
    differences[:NEIGHBOURS] /= len(own)
    for number, other in enumerate((*first, *unmoved), start=4):
        np.subtract(brightness, other, out=differences[number])
    differences[8], differences[9] = _excess(brightness, *first), _excess(brightness, *unmoved)
    differences[10] = reduce(
        np.maximum, (np.abs(_excess(*planes)) for planes in zip(own, *offers[:2], strict=True))
    )
    differences.clip(-255, 255, out=differences)
    for difference in differences:
        difference /= np.sqrt(SOFTENING * (np.abs(difference) + SOFTENING))

    features[-5] = (brightness - 127.5) / 64
    features[-4] = 2 - len({one.side for one in nearest}) + (len(neighbours) < 2)
    features[-3] = np.log(nearest[0].error + nearest[1].error + 0.5) - 1
    cells = np.s_[:2, *patches_in(window)]
    for number, both in ((-2, found.first_moves), (-1, [one.moves for one in nearest])):
        speed = np.log1p((np.hypot(*both[0][cells]) + np.hypot(*both[1][cells])) / 4)
        features[number] = enlarge(speed[:-1, :-1] + speed[1:, 1:], MOVED_HOP, *brightness.shape) / 2

    return Evidence(np.ascontiguousarray(features.transpose(1, 2, 0)), own, offers)


def without_own_dirt(offers: Array) -> Array:
    """Each neighbour's values, held near the median of all four."""
    low, high = np.minimum(offers[::2], offers[1::2]), np.maximum(offers[::2], offers[1::2])
    median = (low.max(axis=0) + high.min(axis=0)) / 2
    return np.asarray(median + (offers - median).clip(-FARTHEST_OFFER, FARTHEST_OFFER))
