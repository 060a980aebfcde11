"""Rows that still vary, at the wrong level: offset, or with the wrong response."""

from collections.abc import Iterator

import numpy as np

from denoise_cli.detection.lines import profiles
from denoise_cli.detection.lines.profiles import SEGMENT, Band, midmean, ridges, runs, segments, thinned
from denoise_cli.detection.residuals import MAD_TO_SIGMA
from denoise_cli.runtime.arrays import Array

WIDEST_OFFSET = 4
ABRUPTNESS = 4.0
"""A single row's height, in its shoulders. Less takes sharp spectral lines."""
WIDE_ABRUPTNESS = 15.0
"""The same for several rows. The image of a slit is as wide, and nearly as square."""
PARTS, PARTS_AGREEING, AGREEING_SHARE = 8, 7, 0.25
"""A whole row's offset must show, at this share of its height, in nearly all of its parts."""
WRONG_SHARE = 0.35
"""A row has the wrong response if this share of its segments stand out, and some in each third of it."""
DROPOUT_ABRUPTNESS = 2.5
"""Less than ABRUPTNESS, since its ends speak for it too."""
LONG_DROPOUT = 100
"""A shorter one must be more abrupt in proportion, since pictures hold many short lines."""
FEWEST_OPTICAL = 3
"""Among this many lines with shoulders, a wide one without is taken for one more."""
END_SHARE = 0.6
"""A dropout starts and stops within a few samples, by this share of its height. A wire in a picture fades."""


def _errors(steps: Array, own: Array, least_sigma: float, width: int) -> Array:
    """Of each band's height. Where rows differ as a rule, as in a series of spectra, that is the error."""
    usual = np.maximum(MAD_TO_SIGMA * np.median(abs(steps), axis=0), least_sigma / 2)
    errors = np.pad(np.maximum(own, usual), [(1, 1), (0, 0)])
    return np.asarray(np.maximum(errors[:-width], errors[width:]))


def whole_bands(plane: Array, least_sigma: float, threshold: float) -> Iterator[Band]:
    differences = np.diff(thinned(plane), axis=0)
    steps, errors = midmean(differences[:, None])
    parts = np.stack([midmean(part)[0] for part in np.array_split(differences, PARTS, axis=1)], axis=1)
    optical, found = np.zeros(len(plane), bool), list[slice]()
    for width in range(1, min(WIDEST_OFFSET + 1, len(plane) - 1)):
        (height, shoulders), error = ridges(steps, width), _errors(steps, errors, least_sigma, width)
        stands_out = abs(height) > threshold * error
        is_soft = stands_out & (abs(height) < ABRUPTNESS * shoulders)
        optical |= np.convolve(is_soft[:, 0], np.ones(width)) > 0
        least = ABRUPTNESS * shoulders if width == 1 else WIDE_ABRUPTNESS * np.maximum(shoulders, error)
        agreeing = (ridges(parts, width).height * height > AGREEING_SHARE * height**2).sum(axis=1)
        is_bad = (stands_out & (abs(height) > least))[:, 0] & (agreeing >= PARTS_AGREEING)
        found += [slice(top, top + width) for top in np.flatnonzero(is_bad).tolist()]
    widest = WIDEST_OFFSET if len(list(runs(optical))) < FEWEST_OPTICAL else 1
    yield from (Band(rows, slice(0, plane.shape[1])) for rows in found if rows.stop - rows.start <= widest)


def _stretch(plane: Array, rows: slice, seed: slice, least_height: float) -> Band | None:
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
    return band if stop - start >= 2 * SEGMENT and jumps and min(jumps) > END_SHARE else None


def dropouts(plane: Array, least_sigma: float, threshold: float) -> Iterator[Band]:
    steps, errors = midmean(segments(np.diff(plane, axis=0)))
    for width in range(1, min(WIDEST_OFFSET + 1, len(plane) - 1)):
        (height, shoulders), error = ridges(steps, width), _errors(steps, errors, least_sigma, width)
        # One segment says little. The test that counts is over the whole dropout.
        signs = np.sign(height) * (abs(height) > np.maximum(shoulders, threshold * error / 2))
        pairs = signs[:, 1:] * signs[:, :-1] > 0
        for top in np.flatnonzero(pairs.any(axis=1)).tolist():
            # At the border, there is only one side to judge by.
            abruptness = DROPOUT_ABRUPTNESS if width == 1 and 0 < top < len(plane) - 1 else WIDE_ABRUPTNESS
            reached = 0
            for run in runs(pairs[top]):
                seed = slice(run.start * SEGMENT, (run.stop + 1) * SEGMENT)
                if seed.start >= reached and (
                    band := _stretch(plane, slice(top, top + width), seed, least_sigma)
                ):
                    (own_height, own_shoulders), reached = profiles.ridge_of(plane, band), band.columns.stop
                    doubt = max(LONG_DROPOUT / (reached - band.columns.start), 1)
                    if abs(own_height) > max(doubt * abruptness * own_shoulders, threshold * least_sigma):
                        yield band


def wrong_responses(plane: Array, mended: Array, least_sigma: float, threshold: float) -> Iterator[Band]:
    """Single rows whose error varies along them. Where one clips it is stuck, and already `mended`."""
    steps, errors = midmean(segments(thinned(np.diff(plane, axis=0))))
    (height, shoulders), error = ridges(steps, 1), _errors(steps, errors, least_sigma, 1)
    stands_out = abs(height) > np.maximum(ABRUPTNESS * shoulders, threshold * error)
    is_bad = stands_out | segments(thinned(mended)).all(axis=2)
    is_spread = np.all([third.any(axis=1) for third in np.array_split(is_bad, 3, axis=1)], axis=0)
    is_wrong = is_spread & (is_bad.mean(axis=1) > WRONG_SHARE) & (stands_out.sum(axis=1) > 1)
    for top in np.flatnonzero(is_wrong).tolist():
        yield Band(slice(top, top + 1), slice(0, plane.shape[1]))
