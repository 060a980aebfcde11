"""Runs the chosen detector, and keeps the promises that hold for all of them."""

import numpy as np

from denoise_cli.detection.scene import Predict, Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.detection.table import DETECTORS
from denoise_cli.image.findings import Findings
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.lazy import load


def find_noise(
    image: Array, settings: Detection, predict: Predict, jobs: int | None, ignored: Array | None
) -> Findings:
    """For an image of shape (height, width, channels). NaN and infinity are flagged unless ignored."""
    if ignored is not None and ignored.all():
        return Findings(np.zeros(image.shape, bool))
    find = load(__package__, DETECTORS[settings.noises[0]].function)
    found: Findings = find(Scene(with_stand_ins(image, ignored), ignored, jobs, predict), settings)
    mask = found.mask
    # In a handful of samples, each can look wrong beside the others.
    if mask.all():
        mask[:] = False
    if image.dtype.kind == "f":
        mask |= ~np.isfinite(image)
    if ignored is not None:
        mask &= ~ignored
    return found
