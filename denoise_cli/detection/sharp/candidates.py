"""The samples of one channel that are far from their local median."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.bands import bands
from denoise_cli.detection.residuals import HALO, Calibration, residuals
from denoise_cli.image.components import moved, square_ring
from denoise_cli.image.windows import Part
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

MANY_ZEROS = 0.2
"""If this share of a frame is zero, zero is an ordinary reading there."""
NEARBY = np.vstack([square_ring(3), square_ring(5)])
"""Beyond the widest cluster of dead pixels."""


class Candidates(NamedTuple):
    """One entry for each, on the working scale. A neighbour of a defect takes all but its place from that."""

    places: Array
    median: Array
    residual: Array
    sigma: Array

    def subset(self, chosen: Array | slice) -> "Candidates":
        return Candidates(*(values[chosen] for values in self))


def find_candidates(
    channel: Array, calibration: Calibration, threshold: float, jobs: int | None
) -> Candidates:
    def in_band(band: Part) -> Candidates:
        found = residuals(calibration.scale.to_grey(channel[band.seen]), calibration.least_sigma)
        _, median, residual, sigma = (values[band.inner] for values in found)
        places = np.flatnonzero(np.abs(residual) > threshold * sigma)
        first = band.core[0].start * channel.shape[1]
        return Candidates(first + places, median.take(places), residual.take(places), sigma.take(places))

    parts = ordered_map(in_band, bands(channel.shape[0], channel.shape[1], HALO), jobs)
    found = Candidates(*map(np.concatenate, zip(*parts, strict=True)))
    has_empty_areas = (channel[::4, ::4] == 0).mean() > MANY_ZEROS
    return found.subset(~_are_true_zeros(channel, found.places)) if has_empty_areas else found


def _are_true_zeros(channel: Array, places: Array) -> Array:
    """Those at the ragged edge of an empty area, as of a radar's clear sky. They are no dead pixels."""
    is_zero = channel[np.divmod(places, channel.shape[1])] == 0
    around = moved(places[is_zero], NEARBY, channel.shape)[0]
    is_zero[is_zero] = (channel[np.divmod(around, channel.shape[1])] == 0).any(axis=1)
    return np.asarray(is_zero)
