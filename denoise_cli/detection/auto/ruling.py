"""From the network's opinions on patches to a ruling on the image. A clean picture must never pass."""

import numpy as np

from denoise_cli.detection.auto.judge import GRID, SIDE, Opinion, Place, opinion, places
from denoise_cli.detection.salt_pepper.evidence import ICON_PIXELS
from denoise_cli.detection.scene import Ruling, Scene
from denoise_cli.image.levels import Range
from denoise_cli.image.steps import palette_step, single_count
from denoise_cli.runtime.arrays import Array

FIRST_LOOK, FULL_LOOK, SECOND_LOOKS = 9, 49, 3
"""Patches at first; if those leave doubt; and the likeliest ones whose surroundings are then looked at."""
SHORTEST_SIDE, FEW_LEVELS = 24, 32
LIKELY, SURE, CERTAIN = 1.3, 4.5, 7.0
"""Verdicts. Foliage, glitter and sharpening reach the first in places, and hardly ever the last."""
MOST = 0.75
"""Noise is spread evenly: this share of the patches must agree for it to be found throughout."""
FEWEST_PATCHES, FEWEST_CERTAIN, SCATTERED_SHARE = 4, 2, 0.15
"""Fewer patches than the first must all be sure. Rare specks must make this many certain, and this share
sure."""
FAINT_SHARE, DENSE_SHARE = 0.0002, 0.01
"""Of plain impulses. Fewer than the first are left alone; in an instrument's data, fewer than the second."""
UNEXPLAINED_SHARE = 0.1
"""Exact impulses are not the whole story if, in most patches, this share of the plain ones is outside their
mask."""


def _throughout(seen: Opinion, least: float, least_plain: float) -> bool:
    least = max(least, SURE) if seen.verdict.size < FEWEST_PATCHES else least
    return bool(
        ((seen.verdict > least) & (seen.plain > 0)).mean() >= MOST and seen.plain.mean() > least_plain
    )


def _has_few_levels(image: Array) -> bool:
    return np.unique(image).size <= FEW_LEVELS


def _around(corner: Place, shape: tuple[int, ...]) -> list[Place]:
    last_top, last_left = (max(length - SIDE, 0) // GRID * GRID for length in shape[:2])
    steps = ((-SIDE, 0), (SIDE, 0), (0, -SIDE), (0, SIDE))
    moved = {(min(max(corner[0] + y, 0), last_top), min(max(corner[1] + x, 0), last_left)) for y, x in steps}
    return sorted(
        place for place in moved if abs(place[0] - corner[0]) + abs(place[1] - corner[1]) > SIDE // 2
    )


def rule(scene: Scene, scale: Range) -> Ruling:
    """On an image that has no exact impulses."""
    image = scene.image
    if min(image.shape[:2]) < SHORTEST_SIDE or (
        single_count(image[..., 0]) and (image[::8] == 0).mean() > 1 - MOST
    ):
        return Ruling.CLEAN
    # Hot pixels in deep data have a detector of their own, and dithering is made of specks.
    wary = image.dtype.itemsize > 1 or bool(palette_step(image))
    least_plain = DENSE_SHARE if wary else FAINT_SHARE
    first = opinion(scene, scale, places(image.shape, FIRST_LOOK))
    if image[..., 0].size <= ICON_PIXELS or (first.verdict.size < FEWEST_PATCHES and _has_few_levels(image)):
        return Ruling.UNSURE if _throughout(first, SURE, least_plain) else Ruling.CLEAN
    if _throughout(first, SURE, least_plain):
        return Ruling.NOISY
    corners = places(image.shape, FULL_LOOK)
    seen = opinion(scene, scale, corners)
    if _throughout(seen, SURE if wary else LIKELY, least_plain):
        return Ruling.NOISY
    if wary:
        return Ruling.CLEAN
    certain, sure = np.count_nonzero(seen.verdict > CERTAIN), (seen.verdict > SURE).mean()
    scattered = sure >= SCATTERED_SHARE and (seen.plain > 0).mean() > 0.5 and seen.plain.mean() > FAINT_SHARE
    if scattered and certain >= FEWEST_CERTAIN:
        return Ruling.NOISY
    verdicts = seen.verdict.reshape(len(corners), -1).max(axis=1)
    for place in np.argsort(-verdicts, kind="stable")[:SECOND_LOOKS]:
        if verdicts[place] > CERTAIN and len(beside := _around(corners[place], image.shape)) > 1:
            near = opinion(scene, scale, beside)
            if ((near.verdict > CERTAIN) & (near.plain > DENSE_SHARE / 2)).sum() >= 2:
                return Ruling.NOISY
    return Ruling.UNSURE if sure >= SCATTERED_SHARE else Ruling.CLEAN


def exact_is_not_all(scene: Scene, scale: Range, mask: Array) -> bool:
    """Whether the samples at the ends are only the tips of smeared impulses, or one kind among others."""
    look = FIRST_LOOK if np.count_nonzero(mask) > DENSE_SHARE * mask.size else FULL_LOOK
    seen = opinion(scene, scale, places(scene.image.shape, look), mask)
    hit = seen.plain > 0
    usual = np.median(seen.unexplained[hit] / seen.plain[hit]) if hit.any() else 0
    return bool(usual > UNEXPLAINED_SHARE and seen.verdict.max() > SURE)
