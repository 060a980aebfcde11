"""Looks along the rows and then the columns of each channel, and says what an offset line still holds."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.lines.offset import WIDEST_OFFSET, dropouts, whole_bands, wrong_responses
from denoise_cli.detection.lines.profiles import Band, beside, thinned
from denoise_cli.detection.lines.stuck import black_bands, short_runs, stuck_bands
from denoise_cli.detection.lines.tuning import Tuning
from denoise_cli.detection.residuals import Calibration, calibrate
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.tuning import tried_or

SHORTEST = 16
"""A shorter row has too few samples to judge."""
OFFSET_TRUST = 30
"""Its own detail, less the offset, then counts this many times the model's opinion."""
LUMA = np.array([0.299, 0.587, 0.114], np.float32)

Place = tuple[int | slice | Array, ...]


class Line(NamedTuple):
    row: int
    columns: Array
    offset: float
    is_alive: bool
    """Whether the offset is all that is wrong with it."""


def _lines_of(plane: Array, band: Band, is_mended: Array, threshold: float, tuning: Tuning) -> Iterator[Line]:
    rows, columns = band
    guess = beside(plane, rows)[:, columns].mean(axis=0)
    scatter = np.median(abs(np.diff(plane[max(rows.start - 2, 0) : rows.stop + 2, columns], axis=0)[[0, -1]]))
    for row, values in enumerate(plane[band], start=rows.start):
        # What is already mended would pass for a sound line.
        excess = values - guess
        own = excess if is_mended[row, columns].all() else excess[~is_mended[row, columns]]
        offset = float(np.median(own))
        varies = rows.stop - rows.start <= WIDEST_OFFSET and (values != np.median(values)).mean() > 0.25
        is_alive = bool(varies and np.median(abs(own - offset)) <= tuning.live_scatter * scatter)
        # A dropout may come and go, and its gaps must not lose the offset too.
        is_gap = (abs(excess) < abs(offset) / 4) & (abs(offset) > 2 * threshold * scatter)
        is_gap &= values.size < plane.shape[1]
        is_sound = is_alive & (is_gap | is_mended[row, columns])
        yield Line(row, columns.start + np.flatnonzero(~is_sound), offset, is_alive)


def _bad_rows(plane: Array, calibration: Calibration, threshold: float, tuning: Tuning) -> Iterator[Line]:
    """Each kind is roughly mended in `plane` before the next is looked for."""
    is_mended, least_sigma = np.zeros(plane.shape, bool), calibration.least_sigma
    for bands in (
        stuck_bands(plane, threshold * least_sigma, tuning),
        dropouts(plane, least_sigma, threshold, tuning),
        whole_bands(plane, least_sigma, threshold, tuning),
        wrong_responses(plane, is_mended, least_sigma, threshold, tuning),
        short_runs(plane, threshold * least_sigma, tuning),
    ):
        for rows, columns in list(bands):
            is_margin = rows.stop - rows.start > WIDEST_OFFSET and (
                rows.start == 0 or rows.stop == len(plane)
            )
            if not is_margin and not is_mended[rows, columns].all():
                yield from _lines_of(plane, Band(rows, columns), is_mended, threshold, tuning)
                plane[rows, columns] = beside(plane, rows)[:, columns].mean(axis=0)
                is_mended[rows, columns] = True


def _black_places(image: Array, tuning: Tuning) -> Iterator[Place]:
    """JPEG lets the neighbours' colour into a black band, so it is looked for in the luma."""
    for axis, turned in enumerate((image, image.swapaxes(0, 1))):
        if turned.shape[1] >= SHORTEST and image.dtype == np.uint8:
            sparse = thinned(turned).astype(np.float32)
            for rows, _ in black_bands(sparse @ LUMA if image.shape[2] == 3 else sparse.mean(axis=2), tuning):
                yield np.s_[:, rows] if axis else np.s_[rows,]


def find(scene: Scene, settings: Detection) -> Findings:
    image, threshold, tuning = scene.image, THRESHOLD.of(settings), tried_or(Tuning(), settings.tunings)
    mask, offsets, lost = np.zeros(image.shape, bool), [], list[Place]()
    place: Place
    for channel in range(image.shape[2]):
        scale = (calibration := calibrate(image[..., channel])).scale
        for axis, plane in enumerate((image[..., channel], image[..., channel].T)):
            if len(plane) < 3 or plane.shape[1] < SHORTEST:
                continue
            for row, columns, offset, is_alive in _bad_rows(
                scale.to_grey(plane), calibration, threshold, tuning
            ):
                if (1 if offset > 0 else -1) in SIGNS[settings.only]:
                    mask[place := (columns, row, channel) if axis else (row, columns, channel)] = True
                    offsets.append((place, offset * scale.span / 255)) if is_alive else lost.append(place)
    if -1 in SIGNS[settings.only]:
        for place in _black_places(image, tuning):
            mask[place] = True
            lost.append(place)
    anchor = Anchor.of(image) if offsets else None
    if anchor:
        for place, offset in offsets:
            anchor.target[place] -= offset
            anchor.grades[place] = graded(OFFSET_TRUST)
        for place in lost:
            anchor.grades[place] = 0
    return Findings(mask, "lines", "bad rows or columns", anchor)
