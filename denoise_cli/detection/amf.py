"""The papers' detector: the adaptive median filter, and nothing more."""

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.kernels.active import kernels


def adaptive_median(grey: Array, max_window: int) -> Array:
    """Filter the 0 and 255 samples of a float32 plane. The border is mirrored."""
    out = np.empty(grey.shape, np.float32)
    kernels.amf(np.ascontiguousarray(np.pad(grey, max_window // 2, "symmetric")), out)
    return out


def amf_candidates(grey: Array, max_window: int) -> Array:
    """The extreme samples that the filter changes."""
    return np.asarray(adaptive_median(grey, max_window) != grey)
