"""Finds the hits, and says what lay under those on plain sky."""

import numpy as np

from denoise_cli.detection.cosmic.hits import flag_hits, lines_through
from denoise_cli.detection.residuals import Grain, flag_frame
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import DEFAULT_THRESHOLD, Detection
from denoise_cli.image.findings import Anchor, Findings
from denoise_cli.runtime.arrays import Array

NAME = "cosmic", "cosmic rays"
PLAIN = 1.6
"""Samples that scatter by less than this many standard deviations are plain sky."""
TRUST = 10
"""Their mean counts this many times the model's own opinion."""


def _on_plain_sky(plane: Array, mask: Array, noise: float) -> tuple[Array, Array]:
    """The flagged places with nothing but noise around them, and its mean: that is quieter than any model."""
    places = np.flatnonzero(mask)
    at = lines_through(places, plane.shape, 2).reshape(places.size, 16)
    values, sound = plane[np.unravel_index(at, plane.shape)].astype(np.float64), ~mask.take(at)
    count = sound.sum(axis=1)
    means = values.sum(axis=1, where=sound) / count
    scatter = np.sqrt(np.square(values - means[:, None]).sum(axis=1, where=sound) / count)
    plain = (count >= at.shape[1] // 2) & (scatter < PLAIN * noise)
    return places[plain], means[plain]


def find(scene: Scene, settings: Detection) -> Findings:
    threshold, sign = settings.threshold or DEFAULT_THRESHOLD, -1 if settings.only == "pepper" else 1

    def flag(planes: Array, grains: list[Grain]) -> Array:
        return np.stack(
            [flag_hits(sign * plane, grain, threshold) for plane, grain in zip(planes, grains, strict=True)]
        )

    image, mask = scene.image, flag_frame(scene, flag)
    if sign < 0 or image.shape[1] == 1 or not mask.any():
        return Findings(mask, *NAME)
    anchor = Anchor.of(image)
    for channel in range(image.shape[2]):
        plane, flagged = image[..., channel], np.ascontiguousarray(mask[..., channel])
        sample = np.nan_to_num(plane[:: max(len(plane) // 200, 1)].astype(np.float64))
        # The median difference between two samples is 0.95 standard deviations.
        with np.errstate(all="ignore"):
            places, values = _on_plain_sky(plane, flagged, float(np.median(np.abs(np.diff(sample)))))
        rows, columns = np.divmod(places[np.isfinite(values)], plane.shape[1])
        anchor.target[rows, columns, channel] = values[np.isfinite(values)]
        anchor.trust[rows, columns, channel] = TRUST
    return Findings(mask, *NAME, anchor)
