"""Finds the hits, and says what lay under those on stars and on plain sky."""

import numpy as np

from denoise_cli.detection.cosmic.hits import flag_hits, lines_through
from denoise_cli.detection.residuals import Grain, flag_frame
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import DEFAULT_THRESHOLD, Detection
from denoise_cli.image.findings import Anchor, Findings
from denoise_cli.runtime.arrays import Array

NAME = "cosmic", "cosmic rays"
REACH = 4
ABOVE_THE_SKY, CURVED = 2, 4
"""In standard deviations: how bright a star must be where it is read, and how far it must bend under the
hit."""
PLAIN = 1.6
"""Samples that scatter by less than this many standard deviations are plain sky."""
MOST_GAIN, TRUST = 3, 10
"""A prediction may be this many times its brightest neighbour, and counts this many times the model's own."""


def _under_stars(plane: Array, mask: Array, sky: float, noise: float) -> tuple[Array, Array]:
    """The flagged places that lie on a star, and its values there. A smoothness model would flatten it.

    The logarithm of a Gaussian is a parabola, so two sound samples on either side give it exactly.
    """
    places = np.flatnonzero(mask)
    at = lines_through(places, plane.shape, REACH)
    sound = ~mask.take(at)
    steps = np.argsort(~sound, axis=3, kind="stable")[..., :2]
    values = plane[np.unravel_index(np.take_along_axis(at, steps, 3), plane.shape)] - sky
    usable = np.all((sound.sum(axis=3) >= 2) & (values > ABOVE_THE_SKY * noise).all(axis=3), axis=2)
    way = np.where(usable, steps.sum(axis=(2, 3)), np.inf).argmin(axis=1)
    chosen = np.flatnonzero(usable.any(axis=1))
    positions = ((steps[chosen, way[chosen]] + 1) * np.array([[1], [-1]])).reshape(-1, 4)
    values = values[chosen, way[chosen]].reshape(-1, 4)

    gaps = positions[:, None, :] - positions[:, :, None]
    lagrange = np.where(gaps == 0, 1, positions[:, None, :] / np.where(gaps == 0, 1, gaps)).prod(axis=2)
    guess = np.exp(
        np.minimum((lagrange * np.log(values)).sum(axis=1), np.log(MOST_GAIN * values.max(axis=1)))
    )
    straight = (values[:, ::2] / np.abs(positions[:, ::2])).sum(axis=1) / (1 / np.abs(positions[:, ::2])).sum(
        axis=1
    )
    curved = np.abs(guess - straight) > CURVED * noise
    return places[chosen[curved]], guess[curved] + sky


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
            sky, noise = float(np.median(sample)), float(np.median(np.abs(np.diff(sample))))
            guesses = (_on_plain_sky(plane, flagged, noise), _under_stars(plane, flagged, sky, noise))
        for places, values in guesses:
            rows, columns = np.divmod(places[np.isfinite(values)], plane.shape[1])
            anchor.target[rows, columns, channel] = values[np.isfinite(values)]
            anchor.trust[rows, columns, channel] = TRUST
    return Findings(mask, *NAME, anchor)
