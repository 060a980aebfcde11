"""What the classifier sees of a candidate: its neighbourhood, and how it compares with the frame's others."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.residuals import Calibration
from denoise_cli.detection.sharp import patches
from denoise_cli.detection.sharp.candidates import Candidates
from denoise_cli.detection.sharp.patches import FIVE_BY_FIVE, PATCH, REACH, THREE_BY_THREE
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.components import AROUND, SIDES, moved
from denoise_cli.runtime.arrays import Array

PEAK_SIGMAS = 8
"""A fainter peak's width is lost in the noise."""
MOST_PEAKS = 300
"""The counts of more are scaled down to this, so that they stay among those of the fit."""
WIDTH_BINS = np.triu_indices(len(patches.WIDTH_EDGES) + 1)
NARROW_SHARE = 0.22
"""Of a faint spike's height. Its sides have less on average, and those of a faint star have more."""
RESOLVED_STEPS = 2
"""Noise of fewer quantisation steps has a long tail, as counts do."""
LONE_SHARES = (0.1, 0.2), (0.2, 0.35)
"""Of a candidate's height, without colour and with. If the third highest sample has the first share, it is
lone, and at the second it is not. Demosaicing spreads a defect, and instruments have sharper stars."""
ABRUPT_SHARES = (0.04, 0.12)
"""The same for the neighbours of one that is abrupt. Those of a star 1.6 pixels wide have over 0.13."""
FEWEST_LONE_STEPS = 20
"""In quantisation steps. A lower one may be a few counts."""
HEIGHT_RATIOS = np.array([0, 0.5, 1, 2], np.float32)
"""A candidate is told how many others are over these multiples of its own height."""
RAREST = 1e-4
"""As a share of the samples. So the size of a frame with few candidates makes no difference."""
MOST_CONTRAST = 300
"""In standard deviations, or in steps. A taller candidate looks like one of this height. The fit sees few
of those, and beyond what it saw, the classifier's answer is chance."""
CONTEXT = np.s_[-(2 * len(HEIGHT_RATIOS) + 1 + len(WIDTH_BINS[0])) :]
"""The features that come from the rest of the frame."""
SCREENING = np.r_[: len(PATCH), 2 * len(patches.OFFSETS) + np.arange(5), CONTEXT.start - 3 : CONTEXT.start]
"""Those that are quick to compute: the patch's shape, its heights, and the kind of frame."""


class Shapes(NamedTuple):
    is_peak: Array
    is_faint: Array
    """Whether it is a spike that barely clears an instrument's finely resolved noise."""
    abruptness: Array
    """From 0 to 1: whether it falls to the background at once, on one side along each axis."""
    loneness: Array
    """The same for whether it towers over all but one other sample in its 5x5 patch."""


def _bounded(found: Candidates) -> Candidates:
    return found._replace(sigma=np.maximum(found.sigma, abs(found.residual) / MOST_CONTRAST))


class Frame:
    """One channel of a frame, surveyed once for the candidates of one polarity."""

    def __init__(self, image: Array, channel: int, calibration: Calibration, sign: int, found: Candidates):
        self._image, self._channel, self._calibration, self._sign = image, channel, calibration, sign
        self._padded = np.pad(image[..., channel], REACH, "reflect")
        self._flagged = np.zeros(self._padded.shape, bool)
        self._offsets = patches.ORIENTATIONS @ (self._padded.shape[1], 1)
        plain = found.subset(sign * found.residual > THRESHOLD.default * found.sigma)
        self._heights = np.sort(sign * plain.residual)
        peaks = plain.subset(sign * plain.residual > PEAK_SIGMAS * plain.sigma)
        self._peaks = self._count_peaks(peaks)

    def _around(self, places: Array, offsets: Array) -> Array:
        """Places in the padded plane."""
        rows, columns = np.divmod(places[:, None], self._image.shape[1])
        return np.asarray((rows + REACH) * self._padded.shape[1] + columns + REACH + offsets)

    def _samples(self, at: Array) -> Array:
        """On the working scale, and turned so that the candidates are bright."""
        return self._sign * self._calibration.scale.to_grey(self._padded.take(at))

    def flag(self, places: Array) -> None:
        """From now on, the features of their neighbours show that these are defects."""
        self._flagged.ravel()[self._around(places, self._offsets[0, :1])] = True

    def _nearest(self, found: Candidates, count: int) -> Array:
        """So many samples of each patch, less the median."""
        samples = self._samples(self._around(found.places, self._offsets[0, :count]))
        return np.asarray(samples - self._sign * found.median[:, None])

    def _count_peaks(self, found: Candidates) -> Array:
        """A histogram of the peaks' widths along both axes. The frame's stars show in it as one cluster."""
        values = self._nearest(found, THREE_BY_THREE)
        values = values[patches.are_peaks(values)]
        counts = np.zeros((len(patches.WIDTH_EDGES) + 1,) * 2, np.float32)
        np.add.at(counts, patches.width_bins(values), min(MOST_PEAKS / max(len(values), 1), 1))
        return np.log1p(counts) / 2

    def deviations(self, found: Candidates) -> Array:
        """From the median, in standard deviations, and positive in the candidates' own direction."""
        return np.asarray(self._nearest(found, 1)[:, 0] / found.sigma)

    def are_wide(self, found: Candidates) -> Array:
        """Whether each is part of something over 3x3 at half its height."""
        return np.asarray(2 * patches.openings(self._nearest(found, len(PATCH))) > abs(found.residual))

    def shapes(self, found: Candidates) -> Shapes:
        values = self._nearest(found, FIVE_BY_FIVE)
        shares = values / np.maximum(values[:, :1], 1e-9)
        least_height = np.maximum(FEWEST_LONE_STEPS * self._calibration.step, PEAK_SIGMAS * found.sigma)
        heights, sides = abs(found.residual) / found.sigma, shares[:, patches.LINES[:2, :2]]
        is_narrow = sides.mean(axis=(1, 2)) < NARROW_SHARE
        is_resolved = (found.sigma > RESOLVED_STEPS * self._calibration.step) & (self._image.shape[2] != 3)
        return Shapes(
            is_peak := patches.are_peaks(values),
            is_peak & is_narrow & is_resolved & (THRESHOLD.default < heights) & (heights < PEAK_SIGMAS),
            np.interp(sides.min(axis=2).max(axis=1), ABRUPT_SHARES, (1, 0)) * (heights > PEAK_SIGMAS),
            np.interp(np.sort(shares)[:, -3], LONE_SHARES[self._image.shape[2] == 3], (1, 0))
            * (values[:, 0] > least_height),
        )

    def _other_colours(self, places: Array, heights: Array) -> Array:
        """How far the other two channels rise here. A hot photosite has one colour, and a glint has all."""
        if self._image.shape[2] != 3:
            return np.zeros((places.size, 4), np.float32)
        at, _ = moved(places, np.vstack([[(0, 0)], SIDES, 2 * np.array(AROUND)]), self._image.shape)
        others = np.delete(np.arange(3), self._channel)[:, None, None]
        values = self._sign * self._calibration.scale.to_grey(self._image.take(3 * at + others))
        floor = np.sort(values[..., 5:])[..., 3:5].mean(axis=2)
        rises = [np.sort(part - floor, axis=0) for part in (values[..., 0], values[..., 1:5].mean(axis=2))]
        return patches.arcsinh(2 * np.vstack(rises).T / heights)

    def _oriented(self, found: Candidates, count: int) -> tuple[Array, Array, Array, Array]:
        """For `count` samples: their places, their values less the background, that, and the height."""
        offsets = self._offsets[patches.orientations(self._nearest(found, FIVE_BY_FIVE)), :count]
        values = self._samples(at := self._around(found.places, offsets))
        background = np.sort(values[:, : len(PATCH)])[:, len(PATCH) // 4, None]
        values -= background
        return at, values, background, np.maximum(abs(values[:, :1]), found.sigma[:, None])

    def _quick(self, found: Candidates, values: Array, heights: Array) -> tuple[Array, Array, Array]:
        sigma, residual = found.sigma[:, None], self._sign * found.residual[:, None]
        kind = np.array([self._sign, self._image.itemsize == 1, self._image.shape[2] == 3], np.float32)
        steps = np.minimum(heights / self._calibration.step, MOST_CONTRAST)
        sizes = np.log1p(np.hstack([residual / sigma, heights / sigma, steps])) / 3
        return (
            values / (abs(values) + heights / 2),
            np.hstack([sizes, patches.spikiness(values, sigma)]),
            np.broadcast_to(kind, (len(sigma), 3)),
        )

    def screening_features(self, found: Candidates) -> Array:
        """Only the SCREENING columns of the features."""
        _, values, _, heights = self._oriented(found := _bounded(found), len(PATCH))
        return np.hstack(self._quick(found, values, heights), dtype=np.float32)

    def features(self, found: Candidates) -> Array:
        """(candidates, features)."""
        at, values, background, heights = self._oriented(found := _bounded(found), len(patches.OFFSETS))
        sigma, residual = found.sigma[:, None], self._sign * found.residual[:, None]
        higher = self._heights.size - np.searchsorted(self._heights, residual * HEIGHT_RATIOS)
        zero = self._sign * self._calibration.scale.to_grey(np.zeros(1, self._image.dtype))
        shape, sizes, kind = self._quick(found, values, heights)
        local = [
            shape,
            patches.arcsinh(values / sigma) / 4,
            sizes,
            patches.sharpness_and_roundness(values, sigma),
            patches.are_peaks(values)[:, None],
            background == zero,
            self._flagged.take(at[:, 1:FIVE_BY_FIVE]),
            self._other_colours(found.places, heights),
            kind,
        ]
        context = [
            np.ones_like(sigma),
            np.log1p(higher / (RAREST * self._image[..., 0].size)) / 3,
            higher[:, 1:] / max(self._heights.size, 1),
            self._peaks[patches.width_bins(values)][:, None],
            np.broadcast_to(self._peaks[WIDTH_BINS], (len(sigma), len(WIDTH_BINS[0]))),
        ]
        return np.hstack(local + context, dtype=np.float32)
