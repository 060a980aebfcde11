"""A second look at an image in which salt-and-pepper detection found little."""

import numpy as np

from denoise_cli.detection.outliers import find_outliers
from denoise_cli.detection.settings import Detection
from denoise_cli.image.filters import NEIGHBOURS, ranked
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array, middle

CROP = 384


def _nearest_and_median(plane: Array) -> tuple[Array, Array, Array]:
    """Distances to the most similar neighbour and to the neighbours' median, and their inner spread."""
    around = ranked(plane, NEIGHBOURS, 0, 8)
    return (
        np.abs(around - plane).min(axis=0),
        np.abs(plane - (around[3] + around[4]) / 2),
        around[6] - around[1],
    )


def other_noise(image: Array, *, smeared: bool = False) -> str | None:
    """The noise that plainly remains: "random", "outliers", "total" (no picture is left) or None.

    `smeared` says that lossy compression may have spread each impulse over its neighbours.
    """
    crop = middle(image, CROP)[..., :1]
    if min(crop.shape[:2]) < 16:
        return None
    plane = infer_range(crop).to_grey(crop[..., 0])
    if ((plane == 0) | (plane == 255)).all():
        unrelated = all(abs((plane[k:] == plane[:-k]).mean() - 0.5) < 0.03 for k in (1, 2, 3))
        return "total" if unrelated else None
    nearest, from_median, spread = _nearest_and_median(plane)
    apart = from_median > 45
    # An edge or a stroke has neighbours like itself; an impulse has them only by chance.
    lonely = apart & (nearest > 20)
    if (
        lonely.mean() > (0.001 if smeared else 0.004)
        and lonely.sum() > (0.5 - min(apart.mean(), 0.3)) * apart.sum()
    ):
        return "random"
    stark = find_outliers(crop, Detection(("outliers",), threshold=10), 1)[..., 0]
    alone = stark & (nearest > 0.7 * from_median) & (from_median > 5 * spread)
    return "outliers" if alone.sum() >= 5 and alone.sum() > 0.4 * stark.sum() else None
