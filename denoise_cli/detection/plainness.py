"""How plainly the pieces of a mask stand out from the picture around them."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.residuals import calibrate
from denoise_cli.image.components import AROUND, boxes, greatest, label, moved
from denoise_cli.image.planes import in_any_channel
from denoise_cli.runtime.arrays import Array

SURROUNDINGS = np.vstack([distance * np.array(AROUND) for distance in (2, 3, 5, 8, 12)])
SCATTER_QUANTILE = 0.9
"""Of the surroundings' distances from their median. At a half, the edge of a letter would stand out."""
UNSEEN_LEVELS = 2.0
"""In an 8-bit picture, so much is added to the scatter. On a flat colour, one level would be plain."""


class Pieces(NamedTuple):
    places: Array
    labels: Array
    weights: Array
    """For each place, like `labels`: how much of its piece's visibility it holds."""
    contrasts: Array
    """For each piece, in units of the scatter around it. It is negative for a dark one."""
    lengths: Array


def _standings(plane: Array, flagged: Array, places: Array) -> Array:
    scale, step, _ = calibrate(plane)
    around = moved(places, SURROUNDINGS, plane.shape)[0]
    values, is_flagged = scale.to_grey(plane.take(around)), flagged.take(around)
    counts = (~is_flagged).sum(axis=1, keepdims=True)

    def quantile(of: Array, share: float) -> Array:
        ordered = np.sort(np.where(is_flagged & (counts > 0), np.inf, of))
        return np.take_along_axis(ordered, (share * counts).astype(int), axis=1)

    background = quantile(values, 0.5)
    scatter = quantile(abs(values - background), SCATTER_QUANTILE)
    scatter += UNSEEN_LEVELS if plane.dtype == np.uint8 else step
    return np.asarray(((scale.to_grey(plane.take(places))[:, None] - background) / scatter)[:, 0])


def pieces_of(image: Array, mask: Array) -> Pieces:
    """The image must be finite. A faint piece is plain if it is long, as a line or a hair is."""
    flagged = in_any_channel(mask)
    labels = label(places := np.flatnonzero(flagged), flagged.shape)
    if not places.size:
        return Pieces(places, labels, *np.zeros((3, 0)))
    areas, weights, contrasts = np.bincount(labels), np.zeros(places.size), []
    for channel in range(image.shape[2]):
        standings, is_hit = np.zeros(places.size, np.float32), mask[..., channel].take(places)
        standings[is_hit] = _standings(np.ascontiguousarray(image[..., channel]), flagged, places[is_hit])
        weights += standings.clip(-1e6, 1e6) ** 2
        contrasts.append(np.bincount(labels, standings) / np.sqrt(areas))
        contrasts += [sign * greatest(sign * standings, labels, areas.size).clip(0) for sign in (1, -1)]
    found = np.array(contrasts)
    lengths = np.diff(boxes(places, labels, areas.size, flagged.shape), axis=1).max(axis=(0, 1)) + 1
    return Pieces(places, labels, weights, found[abs(found).argmax(axis=0), np.arange(areas.size)], lengths)
