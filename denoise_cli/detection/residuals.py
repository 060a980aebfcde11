"""How far each sample of a sensor's frame is from its local median, and how far the noise there would put
it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.bands import flag_in_bands
from denoise_cli.detection.scene import Scene, working_planes
from denoise_cli.image.filters import local_mean, ranked
from denoise_cli.image.levels import Range, infer_range, typical_range
from denoise_cli.image.steps import single_count
from denoise_cli.runtime.arrays import Array, enlarge

# Thirteen samples of a 5x5 window, of which a 3x3 cluster can cover at most six.
WINDOW = np.array([[1, 0, 1, 0, 1], [0, 0, 1, 0, 0], [1, 1, 1, 1, 1], [0, 0, 1, 0, 0], [1, 0, 1, 0, 1]], bool)
NARROW = 3
"""The widest defect that WINDOW sees past."""
MAD_TO_SIGMA = 1.6
"""A little above the Gaussian 1.48: a sample that is its own median has a residual of zero."""
DIAGONAL_TO_MAD = 0.35
"""Under the Gaussian 0.46, so that it matters only where the residuals fall short."""
STEP_SIGMA = 0.6
"""The least noise, in steps of the data. Noise below one step has a median deviation of zero."""
TWO_TONE_STEP = 200
"""A step of this many grey levels is the picture's own, as in a bilevel scan."""
HALO = 24
STEP_QUANTILE = 0.1
"""Of the differences between unequal neighbours. The least is too small if counts were calibrated."""
FEWEST_STEPS = 0.04
"""If a smaller share of the neighbours differ, the differences may all be defects."""
LARGEST_STEP = 0.4
"""As a share of the range. A larger step is the picture's own, as in a bilevel scan."""
SAMPLED = 1 << 16


class Residuals(NamedTuple):
    plane: Array
    median: Array
    residual: Array
    sigma: Array


class Grain(NamedTuple):
    """The smallest differences that a channel can mean, on the working scale."""

    step: float
    one_count: float
    """One count, if the counts are so few that many samples are zero. Otherwise 0."""
    zero: float


def narrow_median(plane: Array) -> Array:
    return np.asarray(ranked(plane, WINDOW, int(WINDOW.sum()) // 2)[0])


def residuals(plane: Array, grain: Grain, widest: int = NARROW) -> Residuals:
    """The median's window is about twice as wide as the `widest` defect."""
    window, pitch = WINDOW, 2
    if widest > NARROW:
        pitch = (widest + 1) // 2
        window = np.zeros((4 * pitch + 1,) * 2, bool)
        window[::pitch, ::pitch] = True
    median = ranked(plane, window, int(window.sum()) // 2)[0]
    residual = plane - median
    sparse = np.abs(residual[::pitch, ::pitch])
    everywhere = np.ones_like(sparse)
    typical = narrow_median(sparse)
    if widest <= NARROW and min(plane.shape) > 1:
        # On a slope most samples are their own median. The Haar diagonal detail shows their noise all
        # the same.
        down = plane[:-1:2] - plane[1::2]
        diagonal = narrow_median(np.abs(down[:, :-1:2] - down[:, 1::2]) * np.float32(DIAGONAL_TO_MAD))
        np.maximum(
            typical, np.pad(diagonal, [(0, length % 2) for length in plane.shape], "edge"), out=typical
        )
    deviation = local_mean(typical, everywhere, 2.0)
    nonzero = sparse[::3][sparse[::3] > 0]
    step = float(nonzero.min()) if nonzero.size > sparse.size / 150 else 0
    sigma = np.maximum(MAD_TO_SIGMA * deviation, STEP_SIGMA * max(step * (step < TWO_TONE_STEP), grain.step))
    if grain.one_count:
        # Most deviations of sparse counts are zero, so the noise comes from Poisson's law instead.
        level = median[::pitch, ::pitch] - grain.zero
        mean = local_mean(
            np.minimum(sparse / grain.one_count, 3) + np.abs(level) / grain.one_count, everywhere, 2.0
        )
        sigma = np.maximum(sigma, grain.one_count * np.sqrt(1 + mean))
    return Residuals(plane, median, residual, np.ascontiguousarray(enlarge(sigma, pitch, *plane.shape)))


def scale_and_grains(image: Array) -> tuple[Range, list[Grain]]:
    """A working scale that wild values cannot squeeze, and each channel's grain on it."""
    scale = Range(0, 255) if image.dtype == np.uint8 else typical_range(image)
    step = 1e-2 if image.dtype.kind == "f" else 255 / scale.span * (image.dtype.kind != "b") or 1
    counts = (single_count(image[..., channel]) for channel in range(image.shape[2]))
    return scale, [Grain(step, count * 255 / scale.span, -scale.low * 255 / scale.span) for count in counts]


def flag_frame(scene: Scene, flag: Callable[[Array, list[Grain]], Array], halo: int = HALO) -> Array:
    """`flag` maps a band's planes, (channels, height, width) on the working scale, to their mask."""
    scale, grains = scale_and_grains(scene.image)
    return flag_in_bands(
        scene.image,
        halo,
        lambda rows: flag(working_planes(rows, scale), grains).transpose(1, 2, 0),
        scene.jobs,
    )


class Calibration(NamedTuple):
    """What is measured once for a whole channel."""

    scale: Range
    """A working scale that wild values cannot squeeze. The rest is on that scale."""
    step: float
    """The quantisation step, or one count."""
    least_sigma: float


def calibrate(channel: Array) -> Calibration:
    scale = Range(0, 255) if channel.dtype == np.uint8 else typical_range(channel)
    pitch = max(round((channel.size / SAMPLED) ** 0.5), 1)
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
