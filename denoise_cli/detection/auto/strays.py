"""A quick look for signs that exact impulses are not the whole story, so that the network need not be
asked."""

import numpy as np

from denoise_cli.detection.residuals import narrow_median
from denoise_cli.detection.salt_pepper.evidence import peaks, some_of
from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array, middle

EXAMINED, REACH, CROP = 150, 5, 384
NEAR_THE_END, FAR = 32, 90
"""A stray is this near to black or white, and this far from its surroundings."""
SPARSE = 0.01
FOR_EACH_FLAGGED, FOR_EACH_SPARSE = 0.01, 0.2
"""Strays that call for the network. Fewer cost time on exact noise; more leave smeared noise half
repaired."""


def has_strays(image: Array, mask: Array, scale: Range) -> bool:
    """Whether unflagged samples look like impulses that fell short of the end, or like blobs."""
    if np.count_nonzero(mask) < SPARSE * mask.size:
        planes, flagged = scale.to_grey(middle(image, CROP).transpose(2, 0, 1)), middle(mask, CROP)
        blobs = ((plane % 255 == 0) & (np.abs(plane - narrow_median(plane)) > FAR) for plane in planes)
        strays = (
            np.dstack([peaks(plane, FAR / 2) | blob for plane, blob in zip(planes, blobs, strict=True)])
            & ~flagged
        )
        return bool(np.count_nonzero(strays) > 2 + FOR_EACH_SPARSE * np.count_nonzero(flagged))
    (rows, columns, channels), _ = some_of(mask, EXAMINED)
    down, across = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
    y, x = (
        (rows[:, None] + down).clip(0, len(image) - 1),
        (columns[:, None] + across).clip(0, image.shape[1] - 1),
    )
    grey, flagged = scale.to_grey(image[y, x, channels[:, None]]), mask[y, x, channels[:, None]]
    level = np.mean(grey, axis=1, keepdims=True, where=~flagged | flagged.all(axis=1, keepdims=True))
    strays = ~flagged & (np.abs(grey - 127.5) > 127.5 - NEAR_THE_END) & (np.abs(grey - level) > FAR)
    # Beside a strong edge, a dark or bright area is far from the mean too. But it is solid.
    grey, flagged, strays = (a.reshape(-1, 2 * REACH + 1, 2 * REACH + 1) for a in (grey, flagged, strays))
    inner, sides = (
        np.s_[:, 1:-1, 1:-1],
        (np.s_[:, :-2, 1:-1], np.s_[:, 2:, 1:-1], np.s_[:, 1:-1, :-2], np.s_[:, 1:-1, 2:]),
    )
    unlike = sum(~flagged[side] & (np.abs(grey[side] - grey[inner]) > FAR / 2) for side in sides)
    strays, flagged = strays[inner] & (unlike >= 3), flagged[inner]
    return bool(np.count_nonzero(strays) > FOR_EACH_FLAGGED * np.count_nonzero(flagged))
