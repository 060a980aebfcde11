"""How close two images are."""

import math

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli.errors import DenoiseError, require_positive
from denoise_cli.image.levels import checked_image, infer_range
from denoise_cli.runtime.arrays import Array

SSIM_WINDOW = 7
SAMPLES_AT_ONCE = 1 << 18


def described(shape: tuple[int, ...]) -> str:
    channels = f" with {shape[2]} channels" if len(shape) > 2 and shape[2] > 1 else ""
    return f"{shape[1]}x{shape[0]}{channels}"


def require_same_shape(image: tuple[int, ...], other: tuple[int, ...], name: str) -> None:
    if image != other:
        raise DenoiseError(f"the {name} is {described(other)} but the image is {described(image)}")


def matched(reference: ArrayLike, image: ArrayLike) -> tuple[Array, Array]:
    """Both as (height, width, channels), after checking that they can be compared."""
    first, second = (
        np.atleast_3d(checked_image(a, name)) for a, name in ((reference, "reference"), (image, "image"))
    )
    require_same_shape(second.shape, first.shape, "reference")
    return first, second


def peak_of(reference: Array, peak: float | None) -> float:
    require_positive("peak", peak)
    return peak or infer_range(reference).span


def _rows_at_once(image: Array) -> int:
    return max(SAMPLES_AT_ONCE // image[0].size, 32)


def squared_error(reference: Array, image: Array, where: Array | None = None) -> float:
    """Summed over the samples. Samples that are the same NaN or infinity in both add nothing."""
    total, step = 0.0, _rows_at_once(image)
    for top in range(0, len(image), step):
        rows = np.s_[top : top + step]
        a, b = reference[rows], image[rows]
        counted = (a != b) & ((a == a) | (b == b)) & (True if where is None else where[rows])
        with np.errstate(all="ignore"):
            total += float(np.square(np.subtract(a[counted], b[counted], dtype=np.float64)).sum())
    return total


def decibels(mean_squared_error: float, peak: float) -> float:
    if not math.isfinite(mean_squared_error):
        return math.nan
    return 20 * math.log10(peak) - 10 * math.log10(mean_squared_error) if mean_squared_error else math.inf


def psnr(reference: ArrayLike, image: ArrayLike, *, peak: float | None = None) -> float:
    """Return the peak signal-to-noise ratio.

    Parameters
    ----------
    reference : array_like
        The clean image, of shape (height, width) or (height, width, channels).
    image : array_like
        The image to score, of the same shape.
    peak : float, optional
        The distance from black to white. By default it is found from `reference`: 255 for 8-bit data, 4095
        for 12-bit data, and so on.

    Returns
    -------
    float
        The ratio in dB, over all channels. It is infinite for equal images.

    Examples
    --------
    >>> round(psnr(np.uint8([[0, 255]]), np.uint8([[0, 245]])), 2)
    31.14
    """
    first, second = matched(reference, image)
    return decibels(squared_error(first, second) / first.size, peak_of(first, peak))


def ssim(reference: ArrayLike, image: ArrayLike, *, peak: float | None = None) -> float:
    """Return the structural similarity (Wang et al. 2004).

    Parameters
    ----------
    reference : array_like
        The clean image, of shape (height, width) or (height, width, channels).
    image : array_like
        The image to score, of the same shape.
    peak : float, optional
        The distance from black to white. By default it is found from `reference`: 255 for 8-bit data, 4095
        for 12-bit data, and so on.

    Returns
    -------
    float
        The mean over all channels and all 7x7 windows. It is 1 for equal images. For an image smaller than
        7x7, the window is made smaller.

    Examples
    --------
    >>> ramp = np.arange(64, dtype=np.uint8).reshape(8, 8)
    >>> ssim(ramp, ramp)
    1.0
    """
    first, second = matched(reference, image)
    peak = peak_of(first, peak)
    window = (min(SSIM_WINDOW, first.shape[0]), min(SSIM_WINDOW, first.shape[1]))
    total, count, step = 0.0, 0, _rows_at_once(first)
    for top in range(0, len(first) - window[0] + 1, step):
        rows = np.s_[top : top + step + window[0] - 1]
        with np.errstate(all="ignore"):
            x, y = (np.divide(a[rows], peak, dtype=np.float64) for a in (first, second))
            similarity = _similarity(x, y, window)
        total, count = total + float(similarity.sum()), count + similarity.size
    return total / count


def _similarity(x: Array, y: Array, window: tuple[int, int]) -> Array:
    area = window[0] * window[1]

    def mean(values: Array) -> Array:
        for side in window:
            values = sum(
                (values[k : len(values) - side + 1 + k] for k in range(1, side)),
                values[: len(values) - side + 1],
            )
            values = values.swapaxes(0, 1)
        return np.asarray(values / area)

    mx, my, unbiased = mean(x), mean(y), area / max(area - 1, 1)
    variances = unbiased * ((mean(x * x) - mx * mx) + (mean(y * y) - my * my))
    covariance = unbiased * (mean(x * y) - mx * my)
    c1, c2 = 0.01**2, 0.03**2
    return np.asarray(
        (2 * mx * my + c1) * (2 * covariance + c2) / ((mx * mx + my * my + c1) * (variances + c2))
    )
