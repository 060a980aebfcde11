"""The defects of sensors and scans. Each gives the damaged values, or None for a picture it does not suit."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import ndimage

from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random
from training.simulate.hits import blobs, hot_pixels, roughness, stamped, tracks

REAL_SHARE = 0.15
"""Of the frames get real specimens, if there are any. With more, the classifier gets less sure of stars."""
PAPER_TOLERANCE = 20
"""On a page, half the pixels lie within this many grey levels of the median."""


def _is_page(clean: Array) -> bool:
    paper = np.median(grey := clean.min(axis=2))
    is_mostly_paper = (abs(grey - paper) < PAPER_TOLERANCE).mean() > 0.5
    return bool(clean.dtype == np.uint8 and paper > 150 and is_mostly_paper)


def is_drawn(clean: Array) -> bool:
    """On a page or in a drawing, dots and rules are content."""
    return _is_page(clean) or bool((clean[1:] == clean[:-1]).mean() > 0.7)


def _dropouts(clean: Array, random: Random) -> Array:
    """Short stretches of rows that a tape or a radio link has lost."""
    values, (low, high) = clean.astype(np.float64), infer_range(clean)
    rows, longest = values.swapaxes(0, int(random.chance(0.3))), random.one_of(12, 25, 60)
    level = low + (high - low) * random.one_of(0, 1, random.uniform(0.85, 1), random.random())
    count = 2 + int(clean[..., 0].size * random.log_uniform(3e-5, 1e-3))
    for row, left in random.integers(rows.shape[:2], size=(count, 2)):
        rows[row, left : left + random.integers(6, longest)] = level
    return values


def _lines(clean: Array, random: Random) -> Array | None:
    """Stuck, offset or with the wrong gain; whole or in part; and sometimes at the border."""
    if is_drawn(clean) or min(clean.shape[:2]) < 48:
        return None
    if random.chance(0.2):
        return _dropouts(clean, random)
    values = clean.astype(np.float64)
    for _ in range(random.integers(1, 7)):
        rows, way = values.swapaxes(0, random.one_of(0, 1)), random.pick({"stuck": 2, "offset": 2, "gain": 1})
        top = random.one_of(0, -1) if random.chance(0.1) else random.integers(len(rows))
        band = rows[top:][: random.one_of(1, 1, 1, 2, 6 if way == "stuck" else 3)]
        length = int(band.shape[1] * (random.uniform(0.15, 0.9) if random.chance(0.4) else 1))
        band = band[:, random.integers(band.shape[1] - length + 1) :][:, :length]
        if way == "stuck":
            band[:] = random.one_of(0, *infer_range(clean))
        elif way == "offset":
            band += (
                roughness(clean)
                * random.log_uniform(3, 100 if clean.itemsize > 1 else 25)
                * random.one_of(1, 1, -1)
            )
        else:
            band[:1] *= random.one_of(0.5, 1.6)
    return values


def _specks(clean: Array, random: Random) -> Array | None:
    """On bare paper, some of them close to the type."""
    if not _is_page(clean):
        return None
    grey, values = clean.min(axis=2), clean.astype(np.float64)
    is_bare = ndimage.minimum_filter(grey, random.one_of(9, 15)) > np.median(grey) - 2 * PAPER_TOLERANCE
    for row, column in np.argwhere(is_bare & (random.random(grey.shape) < random.log_uniform(5e-4, 4e-3))):
        values[row : row + random.integers(1, 4), column : column + random.integers(1, 4)] = grey.min()
    return values


def _spots(clean: Array, random: Random) -> Array | None:
    if _is_page(clean):
        return _specks(clean, random)
    return None if clean.dtype == np.uint8 and is_drawn(clean) else blobs(clean, random)


def soft_discs(clean: Array, level: float, fewest: int, random: Random) -> Array | None:
    """Dust that lies out of focus. It is bright if the frame's median `level` is dark."""
    shape = clean.shape[:2]
    crowding = random.field(shape, 40) ** random.one_of(0, 0, 3)
    seeds = random.random(shape) < random.log_uniform(2e-4, 6e-3) * crowding / crowding.mean()
    if seeds.sum() < fewest:
        return None
    cover, sizes = np.zeros(shape, bool), random.integers(3, size=shape)
    for size, radius in enumerate(np.linspace(random.uniform(0.9, 1.6), random.uniform(2.5, 4.5), 3)):
        disc = np.hypot(*np.mgrid[-4:5, -4:5] + random.uniform(-0.5, 0.5, (2, 1, 1))) < radius
        cover |= ndimage.binary_dilation(seeds & (sizes == size), disc)
    share = ndimage.gaussian_filter(1.0 * cover, random.uniform(0.5, 1))[..., None] * random.uniform(0.55, 1)
    tone = random.uniform(190, 255) if level < random.uniform(110, 160) else random.uniform(0, 70)
    return np.asarray(clean * (1 - share) + share * random.normal(tone, random.uniform(0, 3), clean.shape))


def _dust(clean: Array, random: Random) -> Array | None:
    """On a photograph in which it can be told from stars and from texture."""
    dusty = soft_discs(clean, level := float(np.median(clean[::4, ::4])), 10, random)
    is_photograph = clean.dtype == np.uint8 and not is_drawn(clean)
    return dusty if is_photograph and level >= 35 and roughness(clean) <= 20 else None


def _holes(clean: Array, random: Random) -> Array | None:
    """Patches without a reading. The other samples are raised, since a depth map's are far from zero."""
    if clean.dtype.itemsize == 1 or clean.shape[2] > 1:
        return None
    values = clean - float(clean.min())
    height = random.field(clean.shape, random.log_uniform(1.5, 10))
    height = height + random.normal(0, random.one_of(0, 0.01, 0.04), height.shape)
    gone = height < np.quantile(height, random.uniform(0.02, 0.35))
    gone[:, : random.one_of(0, int(random.integers(16)))] = True
    gone |= random.random(gone.shape) < random.one_of(0, 0, 5e-4)
    return np.where(gone[..., None], 0, values + (values.max() + 20) * random.log_uniform(0.15, 3))


def _no_picture(clean: Array, random: Random) -> Array | None:
    return np.asarray(255.0 * random.integers(2, size=clean.shape)) if clean.dtype == np.uint8 else None


DEFECTS: dict[str, Callable[[Array, Random], Array | None]] = {
    "hot pixels": hot_pixels,
    "tracks": tracks,
    "lines": _lines,
    "specks": _specks,
    "spots": _spots,
    "dust": _dust,
    "holes": _holes,
    "no picture": _no_picture,
}


def with_defect(name: str, clean: Array, random: Random, stamps: Sequence[Array] = ()) -> Array | None:
    is_real = stamps and not (clean.dtype == np.uint8 and is_drawn(clean)) and random.chance(REAL_SHARE)
    values = stamped(clean, stamps, random) if is_real else DEFECTS[name](clean, random)
    damaged = clean if values is None else cast_values(values, clean.dtype)
    return damaged if (damaged != clean).any() else None
