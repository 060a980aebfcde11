"""The patches of ink in a picture, taken for a page, and which of them stand side by side."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.image.components import boxes, label, thicknesses, transposed
from denoise_cli.image.filters import interpolated
from denoise_cli.runtime.arrays import Array, middle

PAPER_CELL = 48
"""The paper's level is the median over a square of this side."""
GRAIN_WIDTH = 5
"""The noise is measured at this scale, so that the clumps in film grain do not pass for ink."""


class Pairs(NamedTuple):
    """Marks with only paper between them, along some row or column."""

    first: Array
    second: Array
    gaps: Array


class Marks(NamedTuple):
    places: Array
    labels: Array
    """For each place. The rest have an entry for each mark."""
    boxes: Array
    sizes: Array
    """The root of the area."""
    thickness: Array

    def pairs(self, shape: tuple[int, ...], axis: int) -> Pairs:
        """Those that follow each other along that axis."""
        places, labels = self.places, self.labels
        if axis == 0:
            places, order = transposed(places, shape)
            labels = labels[order]
        at = np.flatnonzero((np.diff(labels) != 0) & (np.diff(places // shape[axis]) == 0))
        return Pairs(labels[at], labels[at + 1], places[at + 1] - places[at] - 1)


def _above_the_paper(plane: Array) -> Array:
    side, sparse = PAPER_CELL // 3, plane[::3, ::3]
    sparse = np.pad(sparse, [(0, -length % side) for length in sparse.shape], "reflect")
    paper = np.median(sparse.reshape(-1, side, sparse.shape[1] // side, side), axis=(1, 3))
    # Steps between the cells would make ink of a slope.
    paper = np.pad(paper, 1, "reflect", reflect_type="odd")
    return np.asarray(plane - interpolated(paper, PAPER_CELL, plane.shape))


def _heights(image: Array, threshold: float) -> tuple[Array, float]:
    """Above the paper, and the least that is more than grain."""
    # Dividing first keeps the largest floats finite.
    channels, kind = image.shape[2], np.result_type(image, np.float32)
    grey = (
        image[..., 0]
        if channels == 1
        else np.einsum("yxc,c->yx", image, np.full(channels, 1 / channels, kind))
    )
    scale, _, least_sigma = calibrate(grey)
    plane = scale.to_grey(grey)
    # The quietest parts are bare paper.
    faintest = threshold * np.quantile(residuals(middle(plane, 512), least_sigma, GRAIN_WIDTH).sigma, 0.1)
    return _above_the_paper(plane), float(faintest)


def _marks(heights: Array, sign: int, least: float) -> Marks:
    places = np.flatnonzero(heights > least if sign > 0 else heights < -least)
    areas = np.bincount(labels := label(places, heights.shape))
    return Marks(
        places,
        labels,
        boxes(places, labels, areas.size, heights.shape),
        np.sqrt(areas),
        np.bincount(labels, thicknesses(places, heights.shape)) / areas,
    )


def marks_in(image: Array, threshold: float, tuning: Tuning) -> Iterator[Marks]:
    """The light ones and the dark ones, if there are any."""
    heights, faintest = _heights(image, threshold)
    plain = {1: heights[heights > faintest], -1: -heights[heights < -faintest]}
    contrasts = {sign: np.quantile(values, 0.75) for sign, values in plain.items() if values.size}
    for sign, contrast in contrasts.items():
        # Between dense type, bare paper stands a little above its own median.
        if contrast > tuning.ink_share * max(contrasts.values()):
            marks = _marks(heights, sign, max(tuning.ink_share * contrast, faintest))
            if marks.places.size:
                yield marks
