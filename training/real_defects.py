"""Defects that really happened, from the folder `defects` beside the pictures. They beat drawn ones."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import tifffile
from scipy import ndimage

from denoise_cli.runtime.arrays import Array

FOLDER = "defects"
KINDS = ("dust", "dirt", "short hair", "long hair", "scratch")
"""Of real outlines. Scratches are always drawn, since a frame's must share their direction."""
PEAK_SIGMAS, RIM_SIGMAS = 8, 2.5
"""A defect in a dark frame has a peak this high, and ends where it falls to that."""
STAR_WIDTH, STAR_FLUX = 5, 2
"""A hit that is no longer, and holds this many times its peak, looks like a small star. It is left out."""


class RealDefects(NamedTuple):
    outlines: Mapping[str, Sequence[Array]] = {}
    stamps: Mapping[str, Sequence[Array]] = {}
    """By the defect's name: what each specimen adds to a frame, with a peak of 1."""


def outlines_in(folder: Path) -> dict[str, list[Array]]:
    """From any film-outlines.json: a list of real dirt, each with its `kind` and the `points` around it."""
    outlines: dict[str, list[Array]] = {}
    for path in sorted(folder.rglob("film-outlines.json")):
        try:
            for piece in json.loads(path.read_bytes()):
                points = np.array(piece["points"], np.float64)
                if piece["kind"] not in KINDS or points.shape[1:] != (2,) or not np.isfinite(points).all():
                    raise ValueError
                outlines.setdefault(piece["kind"], []).append(points - points.mean(axis=0))
        except (ValueError, KeyError, TypeError):
            form = f"a JSON list of objects with a kind and points; the kinds are {', '.join(KINDS)}"
            raise SystemExit(f"{path}: it must be {form}, and each point is two numbers") from None
    return outlines


def _hits(path: Path) -> list[Array]:
    """Each row of the table is a run of `pixel_values` from `x0`, `y0`, in the hit `fp_id`."""
    from astropy.io import fits

    table, hits = fits.getdata(path), []
    numbers, rows, columns, values = (
        np.asarray(table[name]) for name in ("fp_id", "y0", "x0", "pixel_values")
    )
    for own in (numbers == number for number in np.unique(numbers)):
        tops, lefts, runs = rows[own] - rows[own].min(), columns[own] - columns[own].min(), values[own]
        hit = np.zeros((tops.max() + 1, (lefts + [len(run) for run in runs]).max()))
        for top, left, run in zip(tops, lefts, runs, strict=True):
            hit[top, left : left + len(run)] = run
        hits.append(hit / hit.max())
    return [hit for hit in hits if max(hit.shape) > STAR_WIDTH or hit.sum() < STAR_FLUX]


def _marks(dark: Array) -> list[Array]:
    excess = dark - ndimage.median_filter(dark, 9)
    sigmas = excess / (1.48 * np.median(abs(excess)))
    labels, _ = ndimage.label(sigmas > RIM_SIGMAS)
    marks = (sigmas[box] * (labels[box] == n) for n, box in enumerate(ndimage.find_objects(labels), start=1))
    return [mark / mark.max() for mark in marks if mark.max() > PEAK_SIGMAS]


def real_defects_in(folder: Path) -> RealDefects:
    darks = [tifffile.imread(path).astype(np.float32) for path in sorted(folder.glob(f"{FOLDER}/*dark.tif"))]
    marks = [mark for dark in darks for mark in _marks(dark)]
    stamps = {
        "tracks": [hit for path in sorted(folder.glob(f"{FOLDER}/cosmic-rays.fits*")) for hit in _hits(path)],
        "hot pixels": [mark for mark in marks if max(mark.shape) <= 3],
        "spots": [mark for mark in marks if max(mark.shape) > 3 and (mark > 0.5).sum() > 2],
    }
    return RealDefects(outlines_in(folder), stamps)
