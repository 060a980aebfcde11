"""Samples far from their local median, measured in local standard deviations."""

import numpy as np

from denoise_cli.detection.outliers import spots
from denoise_cli.detection.outliers.sharp import without_structure
from denoise_cli.detection.residuals import HALO, NARROW, Grain, flag_frame, residuals
from denoise_cli.detection.scene import Scene, of_polarity
from denoise_cli.detection.settings import DEFAULT_THRESHOLD, Detection
from denoise_cli.image.findings import Findings
from denoise_cli.runtime.arrays import Array

SIGNS = {None: (1, -1), "salt": (1,), "pepper": (-1,)}


def _flag(planes: Array, grains: list[Grain], settings: Detection) -> Array:
    threshold, size, signs = settings.threshold or DEFAULT_THRESHOLD, settings.size, SIGNS[settings.only]
    channels = [residuals(plane, grain) for plane, grain in zip(planes, grains, strict=True)]
    mask = np.zeros(planes.shape, bool)
    widest = size or NARROW
    if widest >= NARROW:
        for found, flagged in zip(channels, mask, strict=True):
            candidates = of_polarity(
                np.abs(found.residual) > threshold * found.sigma, found.residual, settings.only
            )
            flagged |= without_structure(found, candidates, threshold)
            if len(channels) == 3 and 1 in signs:
                flagged.ravel()[spots.photosites(channels, found, candidates)] = True
    if widest > NARROW:
        channels = [residuals(plane, grain, widest) for plane, grain in zip(planes, grains, strict=True)]
    if size:
        for found, flagged in zip(channels, mask, strict=True):
            for sign in signs:
                flagged.ravel()[spots.isolated_spots(found, threshold, size, sign)] = True
    spots.add_skirts(mask, channels)
    return mask


def find(scene: Scene, settings: Detection) -> Findings:
    mask = flag_frame(
        scene, lambda planes, grains: _flag(planes, grains, settings), HALO + 4 * (settings.size or 0)
    )
    return Findings(mask, "outliers", "spots" if settings.size else "hot or dead pixels")
