"""Random-valued impulses: a first guess by ACWMF, then every sample re-tested against its prediction."""

import numpy as np

from denoise_cli.detection.bands import flag_in_bands
from denoise_cli.detection.scene import Predict, Scene, of_polarity, working_planes
from denoise_cli.detection.settings import Detection
from denoise_cli.image.filters import NEIGHBOURS, local_mean, ranked
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range, infer_range
from denoise_cli.runtime.arrays import Array

HALO = 24
THRESHOLDS = (40, 25, 10, 5)
MAD_SHARE = 0.3
GROUPS = 4
RETESTS = 4


def acwmf(plane: Array) -> Array:
    """The adaptive centre-weighted median filter of Chen and Wu (2001), in three ever stricter passes."""
    plane, mask = plane.copy(), np.zeros(plane.shape, bool)
    for allowance in (40, 20, 0):
        around = ranked(plane, NEIGHBOURS, 0, 8)
        # Counting the centre 2k + 1 times clamps it between two of the sorted neighbours.
        medians = [plane.clip(around[3 - k], around[4 + k]) for k in range(4)]
        nine = ranked(plane, np.ones((3, 3), bool), 0, 9)
        deviation = np.maximum(medians[0] - nine[:5], nine[4:] - medians[0]).min(axis=0)
        flagged = np.zeros_like(mask)
        for median, threshold in zip(medians, THRESHOLDS, strict=True):
            flagged |= np.abs(median - plane) > MAD_SHARE * deviation + threshold + allowance
        np.copyto(plane, medians[0], where=flagged)
        mask |= flagged
    return mask


def flag_random(planes: Array, inpaint: Predict) -> tuple[Array, Array]:
    """The mask, and each sample less its prediction. `planes` is on the 0..255 scale."""
    mask = np.stack([acwmf(plane) for plane in planes])
    chance = mask.astype(np.float32)
    random = np.random.default_rng(0)
    density = min(max(float(mask.mean()), 1e-4), 0.8)
    for _ in range(RETESTS):
        residual = _leave_out(planes, mask, inpaint, random)
        for _ in range(2):
            scale = np.stack([_scale(r, 1 - c) for r, c in zip(residual, chance, strict=True)])
            # Student's t with three degrees of freedom, against an impulse uniform over the range.
            as_picture = 0.3676 / scale / (1 + (residual / scale) ** 2 / 3) ** 2
            for _ in range(3):
                as_noise = density / 256
                chance = as_noise / (as_noise + (1 - density) * as_picture)
                density = min(max(float(chance.mean()), 1e-6), 0.9)
        mask = chance > 0.5
    return mask, residual


def _leave_out(planes: Array, mask: Array, inpaint: Predict, random: np.random.Generator) -> Array:
    """Each sample less a prediction made without it."""
    group = random.integers(GROUPS, size=planes.shape, dtype=np.uint8)
    residual = np.zeros_like(planes)
    for number in range(GROUPS):
        left_out = group == number
        residual += (planes - inpaint(planes, mask | left_out)) * np.where(
            mask, np.float32(1 / GROUPS), left_out
        )
    return residual


def _scale(residual: Array, trust: Array) -> Array:
    """The typical residual of the trusted samples nearby, the sample's own left out."""
    size = np.abs(residual)
    near = local_mean(size, trust + 0.003, 1.6, centre=False)
    return np.asarray(0.72 * near + 0.5)


def find(scene: Scene, settings: Detection) -> Findings:
    scale = Range(*settings.range) if settings.range else infer_range(scene.image)

    def flag(rows: Array) -> Array:
        return of_polarity(*flag_random(working_planes(rows, scale), scene.predict), settings.only).transpose(
            1, 2, 0
        )

    return Findings(flag_in_bands(scene.image, HALO, flag, scene.jobs), "random")
