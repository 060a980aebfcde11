"""Rows that still vary, at the wrong level: offset, or with the wrong response."""

from collections.abc import Iterator

import numpy as np

from denoise_cli.detection.lines import profiles
from denoise_cli.detection.lines.profiles import SEGMENT, Band, midmean, ridges, runs, segments, thinned
from denoise_cli.detection.lines.tuning import Tuning
from denoise_cli.detection.residuals import MAD_TO_SIGMA
from denoise_cli.runtime.arrays import Array

WIDEST_OFFSET = 4
"""Adjacent rows. A wider band is taken for picture."""
PARTS = 8
"""A whole row's offset is also measured in this many parts, so that a short bright feature cannot make it."""
PARTS_AGREEING = 7
"""It must show in this many. One may be crossed by something else."""
LONG_DROPOUT = 100
"""A shorter one must be more abrupt in proportion, since pictures hold many short lines."""
FEWEST_OPTICAL = 3
"""Among this many lines with shoulders, a wide one without is taken for one more."""


def _errors(steps: Array, own: Array, least_sigma: float, width: int) -> Array:
    """Of each band's height. Where rows differ as a rule, as in a series of spectra, that is the error."""
    usual = np.maximum(MAD_TO_SIGMA * np.median(abs(steps), axis=0), least_sigma / 2)
    errors = np.pad(np.maximum(own, usual), [(1, 1), (0, 0)])
    return np.asarray(np.maximum(errors[:-width], errors[width:]))


def whole_bands(plane: Array, least_sigma: float, threshold: float, tuning: Tuning) -> Iterator[Band]:
    differences = np.diff(thinned(plane), axis=0)
    steps, errors = midmean(differences[:, None])
    parts = np.stack([midmean(part)[0] for part in np.array_split(differences, PARTS, axis=1)], axis=1)
    optical, found = np.zeros(len(plane), bool), list[slice]()
    for width in range(1, min(WIDEST_OFFSET + 1, len(plane) - 1)):
        (height, shoulders), error = ridges(steps, width), _errors(steps, errors, least_sigma, width)
        stands_out = abs(height) > threshold * error
        is_soft = stands_out & (abs(height) < tuning.abruptness * shoulders)
        optical |= np.convolve(is_soft[:, 0], np.ones(width)) > 0
        least = (
            tuning.abruptness * shoulders
            if width == 1
            else tuning.wide_abruptness * np.maximum(shoulders, error)
        )
        agreeing = (ridges(parts, width).height * height > tuning.agreeing_share * height**2).sum(axis=1)
        is_bad = (stands_out & (abs(height) > least))[:, 0] & (agreeing >= PARTS_AGREEING)
        found += [slice(top, top + width) for top in np.flatnonzero(is_bad).tolist()]
    widest = WIDEST_OFFSET if len(list(runs(optical))) < FEWEST_OPTICAL else 1
    yield from (Band(rows, slice(0, plane.shape[1])) for rows in found if rows.stop - rows.start <= widest)


def _stretch(plane: Array, rows: slice, seed: slice, least_height: float, tuning: Tuning) -> Band | None:
    """The stretch around some segments that is offset as they are, if it starts and stops abruptly."""
    excess = plane[rows].mean(axis=0) - profiles.beside(plane, rows).mean(axis=0)
    if abs(height := np.median(excess[seed])) < least_height:
        return None
    shares = excess / height
    # The stretch with the greatest sum is the likeliest one.
    gains, middle = shares.clip(-0.5, 1.5) - 0.5, (seed.start + seed.stop) // 2
    start = middle - 1 - int(gains[middle - 1 :: -1].cumsum().argmax())
    stop = middle + 1 + int(gains[middle:].cumsum().argmax())
    half = SEGMENT // 2
    ends = [(shares[start:][:half], shares[:start][-half:]), (shares[:stop][-half:], shares[stop:][:half])]
    jumps = [np.median(inside) - np.median(outside) for inside, outside in ends if outside.size == half]
    band = Band(rows, slice(start, stop))
    return band if stop - start >= 2 * SEGMENT and jumps and min(jumps) > tuning.end_share else None


def dropouts(plane: Array, least_sigma: float, threshold: float, tuning: Tuning) -> Iterator[Band]:
    steps, errors = midmean(segments(np.diff(plane, axis=0)))
    for width in range(1, min(WIDEST_OFFSET + 1, len(plane) - 1)):
        (height, shoulders), error = ridges(steps, width), _errors(steps, errors, least_sigma, width)
        # One segment says little. The test that counts is over the whole dropout.
        signs = np.sign(height) * (abs(height) > np.maximum(shoulders, threshold * error / 2))
        pairs = signs[:, 1:] * signs[:, :-1] > 0
        for top in np.flatnonzero(pairs.any(axis=1)).tolist():
            # At the border, there is only one side to judge by.
            abruptness = (
                tuning.dropout_abruptness
                if width == 1 and 0 < top < len(plane) - 1
                else tuning.wide_abruptness
            )
            reached = 0
            for run in runs(pairs[top]):
                seed = slice(run.start * SEGMENT, (run.stop + 1) * SEGMENT)
                if seed.start >= reached and (
                    band := _stretch(plane, slice(top, top + width), seed, least_sigma, tuning)
                ):
                    (own_height, own_shoulders), reached = profiles.ridge_of(plane, band), band.columns.stop
                    doubt = max(LONG_DROPOUT / (reached - band.columns.start), 1)
                    if abs(own_height) > max(doubt * abruptness * own_shoulders, threshold * least_sigma):
                        yield band


def wrong_responses(
    plane: Array, mended: Array, least_sigma: float, threshold: float, tuning: Tuning
) -> Iterator[Band]:
    """Single rows whose error varies along them. Where one clips it is stuck, and already `mended`."""
    steps, errors = midmean(segments(thinned(np.diff(plane, axis=0))))
    (height, shoulders), error = ridges(steps, 1), _errors(steps, errors, least_sigma, 1)
    stands_out = abs(height) > np.maximum(tuning.abruptness * shoulders, threshold * error)
    is_bad = stands_out | segments(thinned(mended)).all(axis=2)
    is_spread = np.all([third.any(axis=1) for third in np.array_split(is_bad, 3, axis=1)], axis=0)
    is_wrong = is_spread & (is_bad.mean(axis=1) > tuning.wrong_share) & (stands_out.sum(axis=1) > 1)
    for top in np.flatnonzero(is_wrong).tolist():
        yield Band(slice(top, top + 1), slice(0, plane.shape[1]))
