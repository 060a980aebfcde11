"""The filters that the papers' tables set beside the two-phase method."""

from collections.abc import Callable
from functools import partial

import numpy as np

from denoise_cli.detection.scene import ends_and_scale
from denoise_cli.detection.settings import DEFAULT_WINDOW, Detection
from denoise_cli.image.filters import adaptive_median, ranked
from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array

NO_MODEL = "none"


def _median(plane: Array, side: int) -> Array:
    return np.asarray(ranked(plane, np.ones((side, side), bool), side * side // 2)[0])


BASELINES: dict[str, Callable[[Array], Array]] = {
    "median-3x3": partial(_median, side=3),
    "median-7x7": partial(_median, side=7),
    "adaptive-median": partial(adaptive_median, max_window=DEFAULT_WINDOW),
}


def filtered(name: str, noisy: Array, detection: Detection) -> Array:
    ends, _ = ends_and_scale(noisy, detection)
    planes = ends.to_grey(noisy.transpose(2, 0, 1)).clip(0, 255)
    smooth = np.stack([BASELINES[name](plane) for plane in planes], axis=2)
    return cast_values(ends.to_units(smooth), noisy.dtype)
