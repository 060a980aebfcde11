"""The salt-and-pepper detector: the papers' filter, or our own criteria for the same candidates."""

import numpy as np

from denoise_cli.detection.bands import flag_in_bands
from denoise_cli.detection.salt_pepper.criteria import flag_salt_pepper
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import PLAIN_AMF
from denoise_cli.image.filters import adaptive_median
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array


def _changed_by_amf(scene: Scene, ends: Range, max_window: int) -> Array:
    def flag(rows: Array) -> Array:
        planes = ends.to_grey(rows.transpose(2, 0, 1)).clip(0, 255)
        return np.stack([adaptive_median(plane, max_window) != plane for plane in planes], axis=2)

    return flag_in_bands(scene.image, max_window // 2, flag, scene.jobs)


def find_between(
    scene: Scene, settings: Detection, ends: Range, scale: Range, measured: Array | None = None
) -> Findings:
    """The density is taken from the `measured` samples, if the others may hold less."""
    image = scene.image
    if PLAIN_AMF.of(settings):
        mask = _changed_by_amf(scene, ends, settings.max_window)
    else:
        mask = flag_salt_pepper(image, ends, scale, settings.max_window, scene.jobs, scene.ignored, measured)
    if settings.only:
        mask &= image >= ends.high if settings.only == "salt" else image <= ends.low
    return Findings(mask, "salt-pepper", "salt and pepper")
