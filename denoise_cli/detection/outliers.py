"""Hot and dead pixels: samples far from their local median, measured in local standard deviations."""

import numpy as np

from denoise_cli.detection.bands import flag_in_bands
from denoise_cli.detection.scene import Scene, of_polarity, working_planes
from denoise_cli.detection.settings import DEFAULT_THRESHOLD, Detection
from denoise_cli.image.filters import local_mean, ranked
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range, typical_range
from denoise_cli.runtime.arrays import Array, enlarge

# Thirteen samples of a 5x5 window, of which a 3x3 cluster can cover at most six.
WINDOW = np.array([[1, 0, 1, 0, 1], [0, 0, 1, 0, 0], [1, 1, 1, 1, 1], [0, 0, 1, 0, 0], [1, 0, 1, 0, 1]], bool)
MEDIAN_RANK = 6
MAD_TO_SIGMA = 1.6
"""A little above the Gaussian 1.48: a sample that is its own median has a residual of zero."""
HALO = 24


def flag_outliers(plane: Array, threshold: float, least_step: float) -> tuple[Array, Array]:
    """The mask, and each sample less its local median. Clusters of up to 3x3 are found.

    `least_step` is the smallest difference that the data's type can mean.
    """
    median = ranked(plane, WINDOW, MEDIAN_RANK)[0]
    residual = plane - median
    size = np.abs(residual)
    limit = np.ascontiguousarray(enlarge(threshold * _noise_scale(size, least_step), 2, *plane.shape))
    mask = size > limit
    _release_structure(mask, plane, median, limit)
    return mask, residual


def _noise_scale(size: Array, least_step: float) -> Array:
    """The standard deviation around each 2x2 cell, from medians that outliers cannot move."""
    sparse = np.ascontiguousarray(size[::2, ::2])
    deviation = local_mean(ranked(sparse, WINDOW, MEDIAN_RANK)[0], np.ones_like(sparse), 2.0)
    # Noise below one quantisation step has a median deviation of zero.
    nonzero = sparse[::3][sparse[::3] > 0]
    step = max(float(nonzero.min()), least_step) if nonzero.size > sparse.size / 150 else least_step
    return np.asarray(np.maximum(MAD_TO_SIGMA * deviation, 0.6 * step))


def _release_structure(mask: Array, plane: Array, median: Array, limit: Array) -> None:
    """A defect is small and ends abruptly. A line runs on; a corner or a star shades into normal samples."""
    height, width = plane.shape
    flagged = np.flatnonzero(mask)

    def ring(at: Array, distance: int) -> tuple[Array, Array]:
        """The samples at this distance, and which of them share in the deviation."""
        offsets = np.mgrid[-distance : distance + 1, -distance : distance + 1].reshape(2, -1)
        down, across = offsets[:, np.abs(offsets).max(axis=0) == distance]
        rows, columns = np.divmod(at[:, None], width)
        around = (rows + down).clip(0, height - 1) * width + (columns + across).clip(0, width - 1)
        inside = (
            (rows + down >= 0) & (rows + down < height) & (columns + across >= 0) & (columns + across < width)
        )
        own = (plane.take(at) - median.take(at))[:, None]
        theirs = (plane.take(around) - median.take(at)[:, None]) * np.sign(own)
        return around, inside & (theirs > np.maximum(0.4 * np.abs(own), 0.6 * limit.take(at)[:, None]))

    around, shares = ring(flagged, 1)
    joined = shares.any(axis=1)
    flagged, around, shares = flagged[joined], around[joined], shares[joined]
    (_, near), (outer, far) = ring(flagged, 2), ring(flagged, 3)
    own = plane.take(flagged) - median.take(flagged)
    skirt = (median.take(flagged) - np.median(plane.take(outer), axis=1)) * np.sign(own)
    on_a_hill = skirt > np.maximum(0.1 * np.abs(own), 0.6 * limit.take(flagged))
    mask.ravel()[flagged[(near.any(axis=1) & far.any(axis=1)) | on_a_hill]] = False
    for _ in range(4):
        mask.ravel()[flagged[(shares & ~mask.take(around)).any(axis=1)]] = False


def find(scene: Scene, settings: Detection) -> Findings:
    return Findings(find_outliers(scene.image, settings, scene.jobs), "outliers")


def find_outliers(image: Array, settings: Detection, jobs: int | None) -> Array:
    scale = Range(0, 255) if image.dtype.itemsize == 1 else typical_range(image)
    least_step = 1e-2 if image.dtype.kind == "f" else 255 / scale.span
    threshold = settings.threshold or DEFAULT_THRESHOLD

    def flag(rows: Array) -> Array:
        found = (flag_outliers(plane, threshold, least_step) for plane in working_planes(rows, scale))
        return np.stack([of_polarity(mask, residual, settings.only) for mask, residual in found], axis=2)

    return flag_in_bands(image, HALO, flag, jobs)
