"""Hot and dead pixels and, if a size is given, spots of any shape up to that size."""

import numpy as np

from denoise_cli.detection.bands import bands
from denoise_cli.detection.outliers.halos import add_halos
from denoise_cli.detection.outliers.lettering import lettering
from denoise_cli.detection.outliers.spots import isolated_spots, with_skirts
from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.detection.residuals import HALO, NARROW, calibrate, residuals
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.sharp.classifier import HOT_PIXELS
from denoise_cli.detection.sharp.search import sharp_defects
from denoise_cli.detection.table import SIZE, THRESHOLD
from denoise_cli.image.components import label
from denoise_cli.image.findings import Findings
from denoise_cli.image.windows import Part
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map
from denoise_cli.runtime.tuning import tried_or


def _spots(scene: Scene, settings: Detection, size: int, threshold: float, tuning: Tuning) -> Array:
    image = scene.image
    sharp = sharp_defects(scene, settings, HOT_PIXELS) if size >= NARROW else np.zeros(image.shape, bool)
    calibrations, mask = [calibrate(plane) for plane in image.transpose(2, 0, 1)], np.empty(image.shape, bool)

    def in_band(band: Part) -> None:
        channels = [
            residuals(scale.to_grey(plane), least_sigma, size)
            for plane, (scale, _, least_sigma) in zip(
                image[band.seen].transpose(2, 0, 1), calibrations, strict=True
            )
        ]
        cores = sharp[band.seen].transpose(2, 0, 1).copy()
        for found, core in zip(channels, cores, strict=True):
            for sign in SIGNS[settings.only]:
                core.ravel()[isolated_spots(found, threshold, size, sign, tuning)] = True
        mask[band.core] = with_skirts(cores, channels, tuning).transpose(1, 2, 0)[band.inner]

    list(ordered_map(in_band, bands(image.shape[0], image.shape[1], HALO + 4 * size), scene.jobs))
    return mask


def _release_type(mask: Array, is_type: Array, tuning: Tuning) -> None:
    places = np.flatnonzero(mask.any(axis=2))
    labels, on_type = label(places, is_type.shape), is_type.take(places)
    is_part = np.bincount(labels, on_type) > tuning.on_type_share * np.bincount(labels)
    mask.reshape(-1, mask.shape[2])[places[on_type | is_part[labels]]] = False


def find(scene: Scene, settings: Detection) -> Findings:
    threshold, tuning = THRESHOLD.of(settings), tried_or(Tuning(), settings.tunings)
    if not (size := SIZE.of(settings)):
        if (mask := sharp_defects(scene, settings, HOT_PIXELS)).any() and mask.shape[2] == 3:
            add_halos(scene.image, mask, tuning)
        return Findings(mask, "outliers", "hot or dead pixels")
    if (mask := _spots(scene, settings, size, threshold, tuning)).any():
        _release_type(mask, lettering(scene.image, threshold, tuning), tuning)
    return Findings(mask, "outliers", "spots")
