"""In one colour of a mosaic, a star is as sharp as a defect. The other colours vouch for it."""

import numpy as np

from denoise_cli.image.components import AROUND, SIDES, greatest, label, moved
from denoise_cli.runtime.arrays import Array

STAR_SHARE = 0.12
"""Along both axes, the geometric mean of a star's two neighbours is at least this share of its own height."""


def release_stars(mosaic: Array, mask: Array) -> None:
    """Both are (height, width). `mask` is changed."""
    rows, columns = np.nonzero(mask)
    cross, _ = moved(rows * mask.shape[1] + columns, ((0, 0), *SIDES), mask.shape)
    ring, inside = moved(cross.ravel(), 4 * np.array(AROUND), mask.shape)
    values = mosaic[np.divmod(cross, mask.shape[1])].astype(np.float64)
    # Past the border a sample would be of another colour.
    around = np.where(inside, mosaic[np.divmod(ring, mask.shape[1])], values.reshape(-1, 1))
    rises = values - np.median(around, axis=1).reshape(values.shape)
    beside = np.sqrt(rises[:, 1:3].clip(0)) * np.sqrt(rises[:, 3:].clip(0))
    is_star = (rises[:, 0] > 0) & (beside.min(axis=1) > STAR_SHARE * rises[:, 0])

    cells, cell_of = np.unique(rows // 2 * mask.shape[1] + columns // 2, return_inverse=True)
    labels = label(cells, mask.shape)[cell_of]
    is_peak = rises[:, 0] == greatest(rises[:, 0], labels, cells.size)[labels]
    released = np.isin(labels, labels[is_peak & is_star])
    mask[rows[released], columns[released]] = False
