"""Hot and dead pixels, alone or in clusters up to 3x3. They end abruptly, as nothing seen through optics
does."""

import numpy as np

from denoise_cli.detection.residuals import Residuals
from denoise_cli.image.components import moved, square_ring
from denoise_cli.runtime.arrays import Array

SHARING, HILL = 0.4, 0.1
"""A neighbour with the first share of a sample's deviation is part of the same thing. A median raised by the
second share shows a star's flank. Lower values spare more of the picture, and more defects."""
BENDING = 0.7
"""A hot pixel leaves the line through its neighbours by this share of its deviation; a corner, by half."""
ON_A_SLOPE = 1.3
"""There it must pass the threshold this many times, since a slope makes the noise seem smaller."""
OF_THE_LIMIT = 0.6
"""Either must also reach this share of the threshold, or noise would do it."""


def _on_a_slope(found: Residuals, places: Array, threshold: float) -> Array:
    """Uphill of a hot pixel on an edge, the samples are as bright as it. But it alone leaves the slope."""
    (ahead, _), (behind, _) = (moved(places, way * square_ring(1)[:4], found.plane.shape) for way in (1, -1))
    own = found.residual.take(places)[:, None]
    bends = (
        found.plane.take(places)[:, None] - (found.plane.take(ahead) + found.plane.take(behind)) / 2
    ) / own
    alone = (found.residual.take(np.hstack([ahead, behind])) / own < SHARING).all(axis=1)
    stark = np.abs(own[:, 0]) > ON_A_SLOPE * threshold * found.sigma.take(places)
    return np.asarray(stark & alone & ((bends > BENDING).sum(axis=1) >= 3))


def without_structure(found: Residuals, candidates: Array, threshold: float) -> Array:
    """Release the candidates that are picture: a line runs on; a corner or a star shades into normal
    samples."""
    plane, median, residual, sigma = found
    mask, flagged = candidates.copy(), np.flatnonzero(candidates)

    def ring(at: Array, distance: int) -> tuple[Array, Array]:
        """The samples at this distance, and which of them share in the deviation."""
        around, inside = moved(at, square_ring(distance), plane.shape)
        own, limit = residual.take(at)[:, None], threshold * sigma.take(at)[:, None]
        theirs = (plane.take(around) - median.take(at)[:, None]) * np.sign(own)
        return around, inside & (theirs > np.maximum(SHARING * np.abs(own), OF_THE_LIMIT * limit))

    around, shares = ring(flagged, 1)
    joined = np.asarray(shares.any(axis=1))
    joined[joined] = ~_on_a_slope(found, flagged[joined], threshold)
    flagged, around, shares = flagged[joined], around[joined], shares[joined]
    (_, near), (outer, far) = ring(flagged, 2), ring(flagged, 3)
    own = residual.take(flagged)
    raised = (median.take(flagged) - np.median(plane.take(outer), axis=1)) * np.sign(own)
    on_a_hill = raised > np.maximum(HILL * np.abs(own), OF_THE_LIMIT * threshold * sigma.take(flagged))
    mask.ravel()[flagged[(near.any(axis=1) & far.any(axis=1)) | on_a_hill]] = False
    for _ in range(4):
        mask.ravel()[flagged[(shares & ~mask.take(around)).any(axis=1)]] = False
    return mask
