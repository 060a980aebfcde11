"""Spots up to a given width, alone or touching, with their soft skirts."""

import numpy as np

from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.detection.residuals import Residuals
from denoise_cli.image.components import AROUND, SIDES, boxes, fringe, greatest, label, moved, thicknesses
from denoise_cli.runtime.arrays import Array

SKIRT_RINGS = 3
"""The widest skirt, in pixels. Further out, blur leaves too little to repair."""


def _are_narrow(
    places: Array, labels: Array, count: int, shape: tuple[int, ...], widest: int, tuning: Tuning
) -> Array:
    sides = np.diff(boxes(places, labels, count, shape), axis=1)[:, 0] + 1
    areas, length = np.bincount(labels, minlength=count), sides.max(axis=0)
    thickness = np.bincount(labels, thicknesses(places, shape), count) / areas
    is_clump = (
        (thickness <= widest)
        & (length <= tuning.longest_clump * thickness)
        & (areas <= tuning.fullest_clump * sides.prod(axis=0))
    )
    # One round thing that is too wide is no clump.
    return np.asarray((length <= widest) | (is_clump & (length > 1.5 * thickness)))


def isolated_spots(found: Residuals, threshold: float, widest: int, sign: int, tuning: Tuning) -> Array:
    """The places of the bright (`sign` 1) or dark spots that are no wider than `widest`."""
    plane, _, residual, sigma = found
    places = np.flatnonzero(sign * residual > threshold * sigma)
    labels = label(places, plane.shape)
    count = int(labels.max(initial=-1)) + 1
    height, top = (greatest(sign * values.take(places), labels, count) for values in (residual, plane))

    taken = np.zeros(plane.shape, bool)
    taken.ravel()[places] = True
    beside, inside = moved(places, AROUND, plane.shape)
    bordering = np.where(inside & ~taken.take(beside), sign * plane.take(beside), -np.inf).max(axis=1)
    clear = top - greatest(bordering, labels, count) > tuning.clearance * height
    wide_part = sign * residual.take(places) > tuning.width_level * height[labels]
    clear &= _are_narrow(places[wide_part], labels[wide_part], count, plane.shape, widest, tuning)
    return np.asarray(places[clear[labels]])


def _leans(deviations: Array, labels: Array, count: int, tuning: Tuning) -> Array:
    """Whether each group's deviations are positive, as a whole."""
    sizes = np.maximum(np.bincount(labels, minlength=count), 1)
    agree = np.bincount(labels, deviations > 0, count) > tuning.ring_agreeing * sizes
    return np.asarray(agree & (np.bincount(labels, deviations, count) > tuning.skirt_errors * np.sqrt(sizes)))


def with_skirts(cores: Array, channels: list[Residuals], tuning: Tuning) -> Array:
    """Widen each spot, ring by ring, while the ring as a whole leans its way. `cores` has every channel.

    A spot has one outline in all the channels that show it, or its repair would be tinted.
    """
    taken, mask = np.asarray(cores.any(axis=0)), np.zeros_like(cores)
    places = np.flatnonzero(taken)
    labels = label(places, taken.shape)
    count = int(labels.max(initial=-1)) + 1

    def deviations(at: Array) -> Array:
        return np.array([found.residual.take(at) / found.sigma.take(at) for found in channels])

    ways, heights = np.zeros((len(channels), count)), deviations(places)
    for way, own, core in zip(ways, heights, cores, strict=True):
        way[:] = np.where(np.bincount(labels, own, count) < 0, -1, 1)
        way *= _leans(own * way[labels], labels, count, tuning) | (
            np.bincount(labels, core.take(places), count) > 0
        )
    for ring in range(SKIRT_RINGS + 1):
        if ring:
            places, labels = fringe(places, labels, taken, SIDES)
            taken.ravel()[places] = True
            leaning = (deviations(places) * ways[:, labels]).sum(axis=0) / abs(ways).sum(axis=0)[labels]
            joins = _leans(leaning, labels, count, tuning)[labels]
            places, labels = places[joins], labels[joins]
        mask.reshape(len(mask), -1)[:, places] = ways[:, labels] != 0
    return mask
