"""Cosmic rays: hits and tracks that are sharper than the optics allow."""

import numpy as np

from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.sharp.classifier import COSMIC_RAYS
from denoise_cli.detection.sharp.search import sharp_defects
from denoise_cli.image.components import moved, square_ring
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.runtime.arrays import Array, middle

AROUND_A_HIT = np.vstack([square_ring(1), square_ring(2)])
PLAIN = 1.4
"""Samples that scatter by less than this many standard deviations are plain sky."""
TRUST = 10
"""Their mean counts this many times the model's own opinion."""


def _on_plain_sky(plane: Array, mask: Array) -> tuple[tuple[Array, ...], Array]:
    """The flagged samples with only noise around them, and its mean: that is quieter than any model."""
    scale, _, least_sigma = calibrate(plane)
    noise = np.median(residuals(scale.to_grey(middle(plane, 512)), least_sigma).sigma)
    places = np.flatnonzero(mask)
    around = np.divmod(moved(places, AROUND_A_HIT, plane.shape)[0], plane.shape[1])
    values, is_sound = scale.to_grey(plane[around]), ~mask[around]
    count = is_sound.sum(axis=1, keepdims=True).clip(1)
    means = values.sum(axis=1, where=is_sound, keepdims=True) / count
    scatter = np.sqrt(np.square(values - means).sum(axis=1, where=is_sound, keepdims=True) / count)
    is_plain = ((2 * count >= len(AROUND_A_HIT)) & (scatter < PLAIN * noise))[:, 0]
    return np.divmod(places[is_plain], plane.shape[1]), scale.to_units(means[is_plain, 0])


def find(scene: Scene, settings: Detection) -> Findings:
    image, mask = scene.image, sharp_defects(scene, settings, COSMIC_RAYS, SIGNS[settings.only or "salt"])
    if not mask.any():
        return Findings(mask)
    anchor = Anchor.of(image)
    for channel in range(image.shape[2]):
        (rows, columns), means = _on_plain_sky(image[..., channel], mask[..., channel])
        anchor.target[rows, columns, channel], anchor.grades[rows, columns, channel] = means, graded(TRUST)
    return Findings(mask, "cosmic", "cosmic rays", anchor)
