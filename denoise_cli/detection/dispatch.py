"""Runs the chosen detector on an image of any type."""

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.detection import outliers
from denoise_cli.detection.amf import amf_candidates
from denoise_cli.detection.bands import flag_in_bands
from denoise_cli.detection.evidence import is_convincing
from denoise_cli.detection.random_valued import Inpaint, flag_random
from denoise_cli.detection.salt_pepper import flag_salt_pepper
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.filters import local_mean
from denoise_cli.levels import Range, impulse_values, infer_range, typical_range
from denoise_cli.options import DEFAULT_THRESHOLD, DEFAULT_WINDOW, Detection

RANDOM_HALO = 24


def find_noise(
    image: Array, options: Detection, inpaint: Inpaint, jobs: int | None, ignored: Array | None
) -> Array:
    """The mask for an image of shape (height, width, channels). NaN and infinity are in it unless ignored."""
    if ignored is not None and ignored.all():
        return np.zeros(image.shape, bool)
    if options.noise in ("auto", "salt-pepper"):
        mask = _salt_pepper(with_stand_ins(image, ignored), options, jobs, ignored)
    elif options.noise == "random":
        mask = _random(with_stand_ins(image, ignored), options, inpaint, jobs)
    else:
        mask = find_outliers(with_stand_ins(image, ignored), options, jobs)
    # In a handful of samples, each can look wrong beside the others.
    if mask.all():
        mask[:] = False
    if image.dtype.kind == "f":
        mask |= ~np.isfinite(image)
    return mask if ignored is None else mask & ~ignored


def _salt_pepper(image: Array, options: Detection, jobs: int | None, ignored: Array | None) -> Array:
    ends, scale = (Range(*options.range),) * 2 if options.range else impulse_values(image)

    def flag(rows: Array) -> Array:
        planes = ends.to_grey(rows.transpose(2, 0, 1)).clip(0, 255)
        return np.stack([amf_candidates(plane, options.max_window) for plane in planes], axis=2)

    if options.plain_amf:
        mask = flag_in_bands(image, options.max_window // 2, flag, jobs)
    else:
        mask = flag_salt_pepper(image, ends, scale, options.max_window, jobs, ignored)
        cautious = options.noise == "auto" and not options.range and options.max_window == DEFAULT_WINDOW
        if cautious and mask.any() and (mask.all() or not is_convincing(image, mask, scale, ignored)):
            mask[:] = False
    if options.only:
        mask &= image >= ends.high if options.only == "salt" else image <= ends.low
    return mask


def _of_polarity(mask: Array, residual: Array, only: str | None) -> Array:
    return mask if only is None else np.asarray(mask & (residual > 0 if only == "salt" else residual < 0))


def _planes(rows: Array, scale: Range) -> Array:
    """On the working scale, with a plausible value in place of each NaN and infinity."""
    planes = scale.to_grey(rows.transpose(2, 0, 1))
    if rows.dtype.kind == "f":
        for plane, finite in zip(planes, np.isfinite(rows).transpose(2, 0, 1), strict=True):
            if not finite.all():
                np.copyto(plane, local_mean(plane, finite, 2.0), where=~finite)
    return planes


def _random(image: Array, options: Detection, inpaint: Inpaint, jobs: int | None) -> Array:
    scale = Range(*options.range) if options.range else infer_range(image)

    def flag(rows: Array) -> Array:
        return _of_polarity(*flag_random(_planes(rows, scale), inpaint), options.only).transpose(1, 2, 0)

    return flag_in_bands(image, RANDOM_HALO, flag, jobs)


def find_outliers(image: Array, options: Detection, jobs: int | None) -> Array:
    scale = Range(0, 255) if image.dtype.itemsize == 1 else typical_range(image)
    least_step = 1e-2 if image.dtype.kind == "f" else 255 / scale.span
    threshold = options.threshold or DEFAULT_THRESHOLD

    def flag(rows: Array) -> Array:
        found = (outliers.flag_outliers(plane, threshold, least_step) for plane in _planes(rows, scale))
        return np.stack([_of_polarity(mask, residual, options.only) for mask, residual in found], axis=2)

    return flag_in_bands(image, outliers.HALO, flag, jobs)
