"""Window filters on float32 planes, shared by the detectors and the models."""

import math

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.runtime.arrays import Array, enlarge

FAINT, WIDE_HOLE = 1e-3, 0.02
MID_GREY = 127.5


def gaussian_taps(sigma: float) -> Array:
    """From the centre outwards."""
    taps = [math.exp(-0.5 * (k / sigma) ** 2) for k in range(max(1, round(2.7 * sigma)) + 1)]
    return np.array(taps, np.float32) / np.float32(2 * sum(taps) - 1)


def blur(planes: Array, sigma: float) -> Array:
    """Gaussian blur of (planes, height, width), in place. Outside the planes is zero."""
    kernels.blur(planes, gaussian_taps(sigma))
    return planes


def local_mean(values: Array, weights: Array, sigma: float, *, centre: bool = True) -> Array:
    """The Gaussian-weighted mean around each sample of a plane; zero where no weight reaches."""
    sums = np.empty((2, *values.shape), np.float32)
    sums[0], sums[1] = values * weights, weights
    if centre:
        total, weight = blur(sums, sigma)
    else:
        total, weight = np.maximum(blur(sums.copy(), sigma) - gaussian_taps(sigma)[0] ** 2 * sums, 0)
    return np.asarray(total / (weight + 1e-12))


def ranked(plane: Array, footprint: Array, first: int, count: int = 1) -> Array:
    """Order statistics under a square footprint centred on each sample; the border is mirrored."""
    out = np.empty((count, *plane.shape), np.float32)
    kernels.rank(np.ascontiguousarray(np.pad(plane, len(footprint) // 2, "reflect")), footprint, first, out)
    return out


def cell_sums(planes: Array, side: int) -> Array:
    """float32 sums over side x side cells, on the last two axes."""
    for _ in range(2):
        sums = planes[..., ::side, :].astype(np.float32)
        for offset in range(1, side):
            part = planes[..., offset::side, :]
            sums[..., : part.shape[-2], :] += part
        planes = sums.swapaxes(-1, -2)
    return np.ascontiguousarray(planes)


def interpolated(cells: Array, side: int, shape: tuple[int, ...]) -> Array:
    """Linearly, between the centres of cells of that side. `cells` has one more of them all round."""
    for axis, length in enumerate(shape[:2]):
        places = (np.arange(length, dtype=np.float32) + 0.5) / side + 0.5
        before, share = places.astype(int), np.expand_dims(places % 1, 1 - axis)
        cells = cells.take(before, axis) + share * np.diff(cells, axis=axis).take(before, axis)
    return cells


def adaptive_median(grey: Array, max_window: int) -> Array:
    """The papers' filter, on the 0 and 255 samples of a float32 plane. The border is mirrored."""
    out = np.empty(grey.shape, np.float32)
    kernels.amf(np.ascontiguousarray(np.pad(grey, max_window // 2, "symmetric")), out)
    return out


def dilated(planes: Array, radius: int) -> Array:
    """The greatest value in the square of that radius around each sample, on the last two axes."""
    for _ in range(2):
        greatest = planes.copy(order="K")
        for step in range(1, radius + 1):
            np.maximum(greatest[..., step:], planes[..., :-step], out=greatest[..., step:])
            np.maximum(greatest[..., :-step], planes[..., step:], out=greatest[..., :-step])
        planes = greatest.swapaxes(-1, -2)
    return planes


def spread(sums: Array, sigma: float, without: Array | None = None) -> Array:
    """Normalised convolution of (weighted values, weights), from coarser copies where weight is faint.

    The `sums` are overwritten. `without` is taken off them once they are blurred.
    """
    total, weight = blur(sums, sigma) if without is None else blur(sums, sigma) - without
    if weight.min() < FAINT:
        if weight.size > 1:
            coarse = enlarge(spread(cell_sums(sums, 4) / 16, 1.0), 4, *total.shape)
            # In a wide hole, the solver would stop before it had smoothed away the steps between cells.
            is_hole = np.count_nonzero(weight < FAINT) > WIDE_HOLE * weight.size
            total += FAINT * (local_mean(coarse, np.ones_like(coarse), 2.0) if is_hole else coarse)
        else:
            total += FAINT * (total / weight if weight.all() else np.float32(MID_GREY))
        weight += FAINT
    total /= weight
    return np.asarray(total)
