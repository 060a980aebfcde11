"""The noise estimator of the instruments' detectors: each sample's distance from its local median, and the
standard deviation there."""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import local_mean, ranked
from denoise_cli.image.levels import Range, infer_range, typical_range
from denoise_cli.runtime.arrays import Array, enlarge

# Thirteen samples of a 5x5 window, of which a 3x3 cluster can cover at most six.
WINDOW = np.array([[1, 0, 1, 0, 1], [0, 0, 1, 0, 0], [1, 1, 1, 1, 1], [0, 0, 1, 0, 0], [1, 0, 1, 0, 1]], bool)
NARROW = 3
"""The widest defect that WINDOW sees past."""
HALO = 24
"""The rows beyond a band that its estimates depend on."""
MAD_TO_SIGMA = 1.6
"""A little above the Gaussian 1.48: a sample that is its own median has a residual of zero."""
DIAGONAL_TO_MAD = 0.35
"""Under the Gaussian 0.46, so that it matters only where the residuals fall short."""
STEP_SIGMA = 0.6
"""The least noise, in quantisation steps. Noise below one step has a median deviation of zero."""
STEP_QUANTILE = 0.1
"""Of the differences between unequal neighbours. The least is too small if counts were calibrated."""
FEWEST_STEPS = 0.04
"""If a smaller share of the neighbours differ, the differences may all be defects."""
LARGEST_STEP = 0.4
"""As a share of the range. A larger step is the picture's own, as in a bilevel scan."""
CALIBRATION_PAIRS = 1 << 16
"""About this many pairs of neighbours give the quantisation step. More take time, and say no more."""


class Residuals(NamedTuple):
    plane: Array
    median: Array
    residual: Array
    sigma: Array


class Calibration(NamedTuple):
    """What is measured once for a whole channel."""

    scale: Range
    """A working scale that wild values cannot squeeze. The rest is on that scale."""
    step: float
    """The quantisation step, or one count."""
    least_sigma: float


def calibrate(channel: Array) -> Calibration:
    scale = Range(0, 255) if channel.dtype == np.uint8 else typical_range(channel)
    pitch = max(round((channel.size / CALIBRATION_PAIRS) ** 0.5), 1)
    pairs = [
        (scale.to_grey(rows[::pitch, :-1:pitch]), scale.to_grey(rows[::pitch, 1::pitch]))
        for rows in (channel, channel.T)
    ]
    first, second = (np.concatenate([part.ravel() for part in parts]) for parts in zip(*pairs, strict=True))
    unit = 255 / scale.span if channel.dtype.kind in "iu" else 1 if channel.dtype.kind == "b" else 1e-2
    steps = np.abs(first - second)[first != second]
    step = max(float(np.quantile(steps, STEP_QUANTILE)), unit) if steps.size else unit
    is_noise = (
        steps.size > FEWEST_STEPS * first.size
        and step < LARGEST_STEP * 255 * infer_range(channel[::pitch, ::pitch]).span / scale.span
    )
    return Calibration(scale, step, STEP_SIGMA * (step if is_noise else unit))


def _narrow_median(plane: Array) -> Array:
    return np.asarray(ranked(plane, WINDOW, int(WINDOW.sum()) // 2)[0])


def residuals(plane: Array, least_sigma: float, widest: int = NARROW) -> Residuals:
    """The median's window is about twice as wide as the `widest` defect."""
    window, pitch = WINDOW, 2
    if widest > NARROW:
        pitch = (widest + 1) // 2
        window = np.zeros((4 * pitch + 1,) * 2, bool)
        window[::pitch, ::pitch] = True
    median = ranked(plane, window, int(window.sum()) // 2)[0]
    residual = plane - median
    typical = _narrow_median(np.abs(residual[::pitch, ::pitch]))
    if widest <= NARROW and min(plane.shape) > 1:
        # On a slope most samples are their own median. The Haar diagonal detail shows their noise all
        # the same.
        down = plane[:-1:2] - plane[1::2]
        diagonal = _narrow_median(np.abs(down[:, :-1:2] - down[:, 1::2]) * np.float32(DIAGONAL_TO_MAD))
        covered = typical[: len(diagonal), : diagonal.shape[1]]
        np.maximum(covered, diagonal, out=covered)
    sigma = np.maximum(MAD_TO_SIGMA * local_mean(typical, np.ones_like(typical), 2.0), least_sigma)
    return Residuals(plane, median, residual, np.ascontiguousarray(enlarge(sigma, pitch, *plane.shape)))
