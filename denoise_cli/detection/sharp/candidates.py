"""The samples of one channel that are far from their local median."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.bands import bands
from denoise_cli.detection.residuals import HALO, Calibration, residuals
from denoise_cli.image.windows import Part
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map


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
    return Candidates(*map(np.concatenate, zip(*parts, strict=True)))
