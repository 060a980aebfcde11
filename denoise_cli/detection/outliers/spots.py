"""Defects with a shape: spots up to a given width, the footprint of a demosaiced photosite, and soft
skirts."""

import numpy as np

from denoise_cli.detection.residuals import Residuals
from denoise_cli.image.components import CORNERS, SIDES, fringe, greatest, label, moved, widths
from denoise_cli.runtime.arrays import Array

WAIST = 0.5
"""A spot's width is measured at this share of its peak."""
PEAK = 1.2
"""Its peak must pass the threshold this many times: a wide median follows the picture less closely."""
CLEARANCE = 0.3
"""Its peak must clear all that borders it by this share. Less takes corners and pieces of lines."""
CONFINED, TINTED = 0.12, 0.5
"""A photosite's footprint has under the first share of its peak left two pixels out, and a channel with under
the second share of another."""
SKIRT_DEVIATIONS, LEAST_SKIRT, SKIRT_RINGS = 2.5, 0.3, 3
"""A ring joins a defect if its mean is this many standard errors, and this many deviations, towards it."""
AGREEING = 0.55
"""The share of a ring that must lean that way. One large deviation is another defect, or the picture."""
SKIRTED = 7
"""The skirt of a defect that is fewer standard deviations high is lost in the noise."""
RINGING = 3.0
"""In colour, a ring with this many times the noise's variance joins too: compression has disturbed it."""


def isolated_spots(found: Residuals, threshold: float, widest: int, sign: int) -> Array:
    """The places of the bright (`sign` 1) or dark spots that are no wider than `widest`."""
    plane, _, residual, sigma = found
    places = np.flatnonzero(sign * residual > threshold * sigma)
    labels = label(places, plane.shape)
    count = int(labels.max(initial=-1)) + 1
    height, top = (greatest(sign * values.take(places), labels, count) for values in (residual, plane))

    taken = np.zeros(plane.shape, bool)
    taken.ravel()[places] = True
    beside, inside = moved(places, SIDES + CORNERS, plane.shape)
    bordering = np.where(inside & ~taken.take(beside), sign * plane.take(beside), -np.inf).max(axis=1)
    clear = top - greatest(bordering, labels, count) > CLEARANCE * height
    clear &= height > PEAK * threshold * greatest(sigma.take(places), labels, count)
    waist = sign * residual.take(places) > WAIST * height[labels]
    clear &= widths(places[waist], labels[waist], count, plane.shape) <= widest
    return np.asarray(places[clear[labels]])


def add_skirts(mask: Array, channels: list[Residuals]) -> None:
    """Widen each defect, ring by ring, for as long as the ring as a whole is disturbed. `mask` has all
    channels."""
    taken = np.asarray(mask.any(axis=0))
    places = np.flatnonzero(taken)
    labels = label(places, taken.shape)
    count = int(labels.max(initial=-1)) + 1
    signs = [np.sign(np.bincount(labels, found.residual.take(places), count)) for found in channels]
    is_blob = (np.bincount(labels, minlength=count) > 1) & (len(channels) == 3)
    peaks = np.max(
        [np.abs(found.residual.take(places)) / found.sigma.take(places) for found in channels], axis=0
    )
    has_skirt = (greatest(peaks, labels, count) > SKIRTED)[labels]
    places, labels = places[has_skirt], labels[has_skirt]
    for ring in range(SKIRT_RINGS + 1):
        sizes, goes_on = np.maximum(np.bincount(labels, minlength=count), 1), np.full(count, not ring)
        for found, sign, flagged in zip(channels, signs, mask, strict=True):
            deviations = found.residual.take(places) / found.sigma.take(places)
            lean, energy = (
                np.bincount(labels, values, count) / sizes for values in (deviations, deviations**2)
            )
            agreeing = np.bincount(labels, deviations * sign[labels] > 0, count) > AGREEING * sizes
            disturbed = agreeing & (sign * lean > np.maximum(SKIRT_DEVIATIONS / np.sqrt(sizes), LEAST_SKIRT))
            disturbed = disturbed & bool(ring) | is_blob & (energy > RINGING + SKIRT_DEVIATIONS / sizes) & (
                ring < 3
            )
            flagged.ravel()[places[disturbed[labels]]] = True
            goes_on |= disturbed
        places, labels = fringe(places[goes_on[labels]], labels[goes_on[labels]], taken, SIDES)
        taken.ravel()[places] = True
