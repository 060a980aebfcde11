"""A second look at an image in which little was found: which option would find what is left?"""

from collections.abc import Callable

import numpy as np

from denoise_cli.detection import lines
from denoise_cli.detection.cosmic import detector as cosmic
from denoise_cli.detection.outliers import detector as outliers
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.image.components import label, widths
from denoise_cli.image.filters import NEIGHBOURS, ranked
from denoise_cli.image.levels import infer_range
from denoise_cli.image.steps import single_count
from denoise_cli.runtime.arrays import Array, middle

CROP, SMALLEST, SMALLEST_FRAME = 384, 16, 64
STARK = Detection((), threshold=10)
FEWEST_HOT, ALONE_SHARE = 5, 0.4
"""Hot pixels are at least this many, and this share of all that stands out. Glints have company."""
SHORTEST_TRACK = 8
SOFT_SPOT_SIZE, SOFT_SHARE = 7, 0.2
HOLE_SHARE, COUNTS_SHARE = 0.005, 0.25
"""Of zeros: enough to be holes in a map of readings, and enough for counts to be worth a word."""
SUSPICIONS = {
    "random": "it may hold impulses that are smeared, or not black and white; try --noise random",
    "salt-pepper": "some black or white samples may be noise, but may be picture; try --noise salt-pepper",
}


def _nothing_left(image: Array) -> str | None:
    plane = infer_range(image).to_grey(middle(image, CROP)[..., 0])
    two_tone = ((plane == 0) | (plane == 255)).all()
    unrelated = two_tone and all(abs((plane[k:] == plane[:-k]).mean() - 0.5) < 0.03 for k in (1, 2, 3))
    return "every sample is black or white at random, so no picture is left to restore" if unrelated else None


def _counts(image: Array) -> str | None:
    values = image[:: max(1, image.size >> 16)]
    readings = values[values > 0]
    if image.shape[2] > 1 or (values == 0).mean() < COUNTS_SHARE or not readings.size:
        return None
    is_dark_frame = readings.min() < np.median(readings) / 2 and (
        image.dtype.itemsize > 1 or readings.max() < 64
    )
    is_counts = single_count(image[..., 0]) > 0
    text = "its zeros look like readings, as in counts or a dark frame; for hot pixels try --noise outliers"
    return text if is_counts or (is_dark_frame and not _holes(image)) else None


def _holes(image: Array) -> str | None:
    values = image[:: max(1, image.size >> 18)]
    zero, readings = values == 0, values[values > 0]
    if zero.mean() < HOLE_SHARE or not readings.size or readings.min() < np.median(readings) / 8:
        return None
    solid = (zero[:, 1:] & zero[:, :-1]).sum() > 0.6 * zero.sum()
    return "it has patches of zeros; if zero means no reading, try --missing 0" if solid else None


def _bad_lines(image: Array) -> str | None:
    found = lines.find(Scene(image[..., :1]), STARK).mask
    return "it has dead or offset rows or columns; try --noise lines" if found.any() else None


def _tracks(image: Array) -> str | None:
    crop = middle(image, CROP)[..., :1]
    # Without sensor noise, thin strokes are a drawing's.
    if (crop[1:] == crop[:-1]).mean() > 0.5:
        return None
    mask = cosmic.find(Scene(crop, jobs=1), STARK).mask[..., 0]
    labels = label(places := np.flatnonzero(mask), mask.shape)
    lengths = widths(places, labels, int(labels.max(initial=-1)) + 1, mask.shape)
    thin = (lengths >= SHORTEST_TRACK) & (np.bincount(labels) < 5 * lengths)
    return (
        "it has tracks like those of cosmic rays; try --noise cosmic"
        if thin.any() and mask.mean() < 0.05
        else None
    )


def _hot_pixels(image: Array) -> str | None:
    crop = Scene(middle(image, CROP)[..., :1], jobs=1)
    stark = outliers.find(crop, STARK).mask[..., 0]
    if stark.sum() < FEWEST_HOT:
        return None
    plane = infer_range(crop.image).to_grey(crop.image[..., 0])
    around = ranked(plane, NEIGHBOURS, 0, 8)
    from_median = np.abs(plane - (around[3] + around[4]) / 2)
    alone = (
        stark
        & (np.abs(around - plane).min(axis=0) > 0.7 * from_median)
        & (from_median > 5 * (around[6] - around[1]))
    )
    groups = int(label(np.flatnonzero(stark), stark.shape).max()) + 1
    # Type and line art have dots that stand as starkly, but on exactly flat ground.
    if alone.sum() < max(FEWEST_HOT, ALONE_SHARE * groups) or (plane[1:] == plane[:-1]).mean() > 0.85:
        return None
    wide = outliers.find(crop, Detection((), threshold=STARK.threshold, size=SOFT_SPOT_SIZE)).mask[..., 0]
    soft = (
        bool((wide & ~stark).sum() > SOFT_SHARE * stark.sum() and stark.mean() > outliers.CROWDED)
        and image.dtype.itemsize > 1
    )
    return f"it has hot or dead pixels; try --noise outliers{f' --size {SOFT_SPOT_SIZE}' * soft}"


def advice_for(scene: Scene, hint: str) -> str | None:
    """`hint` is what the detector that has run suspects."""
    if min(scene.image.shape[:2]) < SMALLEST:
        return SUSPICIONS.get(hint)
    image = with_stand_ins(scene.image, scene.ignored)
    looks: list[Callable[[Array], str | None]] = [_nothing_left, _counts]
    # In eight bits, lines, streaks and black patches are mostly the picture's own.
    looks += (
        [_bad_lines, _holes, _tracks]
        if image.dtype.itemsize > 1 and min(image.shape[:2]) >= SMALLEST_FRAME
        else []
    )
    return next(filter(None, (look(image) for look in [*looks, _hot_pixels])), SUSPICIONS.get(hint))
