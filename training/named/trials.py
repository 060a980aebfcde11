"""Known damage for each named detector. A function returns None for a picture that does not suit it."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array
from training.damage import compressed
from training.deciding import defects
from training.deciding.instruments import log_uniform
from training.sharp.defects import cosmic_rays, hot_pixels

PAPER_SHARE, PAPER_TOLERANCE = 0.5, 20
"""A page has this share of its pixels within this many grey levels of its median."""


class Trial(NamedTuple):
    clean: Array
    damaged: Array
    options: dict[str, Any]


def _is_page(clean: Array) -> bool:
    grey = clean.min(axis=2).astype(np.float64)
    paper = np.median(grey)
    return bool(
        clean.dtype == np.uint8 and paper > 150 and (abs(grey - paper) < PAPER_TOLERANCE).mean() > PAPER_SHARE
    )


def _added(
    damage: Callable[[Array, Generator], Array], noise: str
) -> Callable[[Array, Generator], Trial | None]:
    def trial(clean: Array, random: Generator) -> Trial | None:
        if clean.dtype == np.uint8:
            return None
        return Trial(clean, cast_values(clean + damage(clean, random), clean.dtype), {"noise": noise})

    return trial


def _lines(clean: Array, random: Generator) -> Trial | None:
    """Stuck, offset or with the wrong gain; whole or in part; and in a photograph, perhaps through JPEG."""
    if _is_page(clean) or defects.is_drawn(clean) or min(clean.shape[:2]) < 60:
        return None
    values = clean.astype(np.float64)
    for _ in range(3):
        rows, way = values.swapaxes(0, int(random.integers(2))), random.random()
        band = rows[random.integers(len(rows)) :][: random.choice([1, 1, 1, 2, 6 if way < 0.4 else 3])]
        if random.random() < 0.4:
            length = int(band.shape[1] * random.uniform(0.4, 0.9))
            band = band[:, random.integers(band.shape[1] - length) :][:, :length]
        if way < 0.4:
            band[:] = random.choice(infer_range(clean))
        elif way < 0.8:
            band += defects.roughness_of(clean) * log_uniform(random, 3, 40) * random.choice([1, 1, -1])
        else:
            band[:1] *= random.choice([0.5, 1.6])
    damaged = cast_values(values, clean.dtype)
    if clean.dtype == np.uint8 and random.random() < 0.3:
        clean, damaged = (compressed(picture, "JPEG", 90) for picture in (clean, damaged))
    return Trial(clean, damaged, {"noise": "lines"})


def _specks(clean: Array, random: Generator) -> Trial | None:
    """On bare paper, some of them close to the type."""
    if not _is_page(clean):
        return None
    grey, damaged = clean.min(axis=2), clean.copy()
    is_bare = ndimage.minimum_filter(grey, random.choice([9, 15])) > np.median(grey) - 2 * PAPER_TOLERANCE
    for row, column in np.argwhere(is_bare & (random.random(grey.shape) < log_uniform(random, 5e-4, 4e-3))):
        damaged[row : row + random.integers(1, 4), column : column + random.integers(1, 4)] = grey.min()
    return Trial(
        clean,
        damaged,
        {
            "noise": "outliers",
            "size": int(random.choice([3, 5, 9])),
            "only": (None, "pepper")[random.integers(2)],
        },
    )


def _dust(clean: Array, random: Generator) -> Trial | None:
    damaged = None if _is_page(clean) else defects.dust(clean, random, grain=0)
    return None if damaged is None else Trial(clean, damaged, {"noise": "outliers", "size": 9})


TRIALS = {
    "hot pixels": _added(hot_pixels, "outliers"),
    "tracks": _added(cosmic_rays, "cosmic"),
    "lines": _lines,
    "specks": _specks,
    "dust": _dust,
}
