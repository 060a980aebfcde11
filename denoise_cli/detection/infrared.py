"""Dirt from a film scanner's infrared plane. The dyes of colour film let infrared through, and dirt does not.

All is reckoned in densities, the negative logarithms of the samples, where layers add up.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.errors import DenoiseError
from denoise_cli.image.components import label, moved
from denoise_cli.image.filters import ranked
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.image.levels import Range, cast_values, infer_range
from denoise_cli.runtime.arrays import Array, enlarge
from denoise_cli.runtime.threads import ordered_map

CELL = 8
"""The background and the noise are measured in cells of this side."""
DIRT_REACH = 5
"""In cells. A dark area that reaches further from its middle, every way, is the film holder."""
HOLDER = 1.0
"""A wide area that is this much denser than the film is the holder."""
BAND = 16 * CELL
"""Rows that are examined at once."""
FLARE = 1 / 256
"""Of the range. It is added before the logarithm, so that the noise in black stays bounded."""
SILVER_CROSSTALK = 0.25
"""Dyes give the plane up to about 0.15 of the red channel's density. Silver gives it nearly all."""
PLAIN_CROSSTALK = 0.015
"""From this, its sign shows whether the picture has been inverted. Below it, the dirt's own tone does."""
CROSSTALK_ERROR = 0.5
"""The share by which the copy of the picture may be misjudged at a sharp edge."""
LEAST_NOISE = 0.005
"""In density. On a plane without noise, fainter dirt than five times this could not be seen anyway."""
RIM_SHARE = 0.4
"""Of the threshold. A piece of dirt extends as far as this."""
OPAQUE = 0.25
"""A density. Under denser dirt the picture is filled in. Under fainter dirt it is mostly just brightened."""
LARGEST_SHIFT = 6
"""In pixels: how far off a plane from a second pass may lie."""
MOST_GROWTH = 1.25
"""A wrong shift makes the picture's edges look like dirt. It is undone if the dirt grows this much."""
WITNESSES = 4000
"""The densest samples of dirt, from which that shift is found."""
CLEAR_SHIFT = 1.15
"""A shift must fit this many times as well as none."""

NO_PLANE = "it has no infrared plane; name one with --infrared FILE, or try --noise dust"
SILVER = "its infrared plane shows the picture, as it does with black-and-white film; try --noise dust"


class Shadows(NamedTuple):
    """Of dirt in the plane."""

    places: Array
    densities: Array
    crosstalk: float = 0


def _density(values: Array, scale: Range) -> Array:
    return np.asarray(-np.log(scale.to_grey(values).clip(0) / 255 + np.float32(FLARE)))


def _cell_samples(plane: Array) -> Array:
    """(cells down, cells across, 16): every other sample of each cell, each way."""
    some, side = plane[::2, ::2], CELL // 2
    some = np.pad(some, ((0, -len(some) % side), (0, -some.shape[1] % side)), "symmetric")
    return (
        some.reshape(len(some) // side, side, -1, side).swapaxes(1, 2).reshape(len(some) // side, -1, side**2)
    )


def _quartiles(samples: Array) -> Array:
    ordered = np.sort(samples, axis=-1)
    return np.stack([ordered[..., rank - 1 : rank + 1].mean(axis=-1) for rank in (4, 8, 12)])


def _without_dirt(level: Array) -> Array:
    """An opening, which keeps the holder even at the border. One cell more keeps clear of its edge."""
    cells = np.pad(level, 2 * DIRT_REACH, "edge")
    for rank in DIRT_REACH * [0] + (DIRT_REACH + 1) * [8]:
        cells = ranked(cells, np.ones((3, 3), bool), rank)[0]
    return cells[2 * DIRT_REACH : -2 * DIRT_REACH, 2 * DIRT_REACH : -2 * DIRT_REACH]


def _is_holder(level: Array) -> Array:
    """It may cover most of a flatbed's scan, so the film's own density is taken from the clearest tenth."""
    return np.asarray(level > np.quantile(level, 0.1) + HOLDER)


def _crosstalk(infrared: Array, red: Array) -> float:
    """How much of the red density shows in the plane, from the cells' medians."""
    # The holder is dark in both, and says nothing about the film.
    infrared = np.where(_is_holder(infrared) & (red > red.max() - 0.5), np.nan, infrared)
    ours, theirs = (
        np.concatenate([(a[2:] - a[:-2]).ravel(), (a[:, 2:] - a[:, :-2]).ravel()]) for a in (infrared, red)
    )
    usable = np.isfinite(ours) & (abs(theirs) > 0.03)
    # Dirt is dark in both too, so it must not be the only thing that varies.
    if usable.sum() < max(0.02 * ours.size, 8):
        return 0.0
    ratios, weights = ours[usable] / theirs[usable], np.minimum(abs(theirs[usable]), 0.3)
    return float(np.quantile(ratios, 0.5, weights=weights, method="inverted_cdf"))


def _background(plane: Array, red: Array, own_scale: Range, scale: Range) -> tuple[float, list[Array]]:
    """The crosstalk, and for each cell: the density of clean film, its noise, and the red density."""
    cells, red_cells = _density(_cell_samples(plane), own_scale), _density(_cell_samples(red), scale)
    red_level = _quartiles(red_cells)[1]
    if abs(crosstalk := _crosstalk(_quartiles(cells)[1], red_level)) > SILVER_CROSSTALK:
        raise DenoiseError(SILVER)
    low, level, high = _quartiles(cells - crosstalk * red_cells)
    clear = _without_dirt(level)
    clear += np.median((level - clear)[~_is_holder(clear)])
    noise = np.maximum(ranked(high - low, np.ones((7, 7), bool), 24)[0] / 1.35, LEAST_NOISE)
    noise[_is_holder(clear)] = np.inf
    return crosstalk, [clear, noise, red_level]


def _shadows(plane: Array, red: Array, scale: Range, threshold: float, jobs: int | None) -> Shadows:
    own_scale, (height, width) = infer_range(plane), plane.shape
    crosstalk, cells = _background(plane, red, own_scale, scale)

    def in_band(top: int) -> tuple[Array, ...]:
        picture, rows = _density(red[top : top + BAND], scale), np.s_[top // CELL : (top + BAND) // CELL]
        base, sigma, usual = (enlarge(a[rows], CELL, *picture.shape) for a in cells)
        density = _density(plane[top : top + BAND], own_scale) - crosstalk * picture - base
        excess = (density - CROSSTALK_ERROR * abs(crosstalk * (picture - usual))) / (threshold * sigma)
        places = np.flatnonzero(excess > RIM_SHARE)
        return (places + top * width).astype(np.int32), density.take(places), excess.take(places) > 1

    bands = ordered_map(in_band, range(0, height, BAND), jobs)
    places, densities, is_sure = map(np.concatenate, zip(*bands, strict=True))
    labels = label(places, plane.shape) if places.size else places
    count, (rows, columns) = labels.max(initial=0) + 1, np.divmod(places, width)
    on_border = (rows == 0) | (rows == height - 1) | (columns == 0) | (columns == width - 1)
    # A strip of the holder that is thinner than a cell is known by its length along the border.
    is_strip = np.bincount(labels[on_border], minlength=count) >= 2 * DIRT_REACH * CELL
    kept = ((np.bincount(labels[is_sure], minlength=count) > 0) & ~is_strip)[labels]
    return Shadows(places[kept], densities[kept], crosstalk)


def _excess(image: Array, places: Array, scale: Range) -> Array:
    """(places, channels): the picture's density there, less that of a ring around."""
    ring = np.rint(2 * CELL * np.exp(2j * np.pi * np.arange(7) / 7).view(float).reshape(-1, 2)).astype(int)
    around = _density(image[np.divmod(moved(places, ring, image.shape)[0], image.shape[1])], scale)
    return np.asarray(_density(image[np.divmod(places, image.shape[1])], scale) - np.median(around, axis=1))


def _witnesses(shadows: Shadows) -> tuple[Array, Array]:
    count = min(WITNESSES, shadows.places.size)
    densest = np.flatnonzero(shadows.densities >= np.partition(shadows.densities, -count)[-count])
    # Opaque dirt has one density, so there may be many more.
    densest = densest[:: densest.size // count]
    return shadows.places[densest], shadows.densities[densest]


def _gains(image: Array, shadows: Shadows, scale: Range) -> Array:
    """How much each channel's density rises with the plane's."""
    places, densities = _witnesses(shadows)
    ratios, weights = _excess(image, places, scale) / densities[:, None], densities.clip(0, OPAQUE) ** 2
    return np.asarray(np.quantile(ratios, 0.5, axis=0, weights=weights, method="inverted_cdf"))


def _registration(image: Array, shadows: Shadows, scale: Range) -> tuple[Array, bool]:
    """Rows and columns from the dirt in the plane to that in the picture, and whether it is bright there."""
    places, densities = _witnesses(shadows)
    shifts = np.indices((2 * LARGEST_SHIFT + 1,) * 2).reshape(2, -1).T - LARGEST_SHIFT
    rows, columns = np.divmod(moved(places, shifts, image.shape)[0], image.shape[1])
    seen = scale.to_grey(image[rows, columns, image.shape[2] // 2])
    fits = (densities[:, None] * (seen - np.median(seen, axis=1, keepdims=True))).sum(axis=0)
    fits -= np.median(fits)
    best, none = abs(fits).argmax(), len(fits) // 2
    return shifts[best if abs(fits[best]) > CLEAR_SHIFT * abs(fits[none]) else none], bool(fits[best] > 0)


def _with_rims(shadows: Shadows, rows: slice, width: int) -> tuple[Array, Array]:
    """In those rows: the dirt's density, and the greatest beside it. Dense dirt gains a pixel all round."""
    corner = (rows.start - 1) * width
    first, last = np.searchsorted(shadows.places, np.array([corner, (rows.stop + 1) * width], np.int32))
    own = np.zeros((rows.stop - rows.start + 2, width), np.float32)
    own.put(shadows.places[first:last] - corner, shadows.densities[first:last])
    dense = np.pad(own * (own > OPAQUE), ((0, 0), (1, 1)))
    dense = np.maximum.reduce([dense[:-2], dense[1:-1], dense[2:]])
    return own[1:-1], np.maximum.reduce([own[1:-1], dense[:, :-2], dense[:, 1:-1], dense[:, 2:]])


def _cleared(image: Array, shadows: Shadows, scale: Range, mask: Array) -> Anchor:
    """Flags the dirt. Its target is the picture without the dirt's own density."""
    gains, (height, width) = _gains(image, shadows, scale), image.shape[:2]
    target, grades = image.copy(), np.zeros((height, width, 1), np.uint8)
    for rows in (slice(top, min(top + BAND, height)) for top in range(0, height, BAND)):
        densities, nearby = _with_rims(shadows, rows, width)
        at = np.nonzero(nearby)
        cleared = 255 * (np.exp(gains * densities[at][:, None] - _density(image[rows][at], scale)) - FLARE)
        mask[rows][at] = True
        target[rows][at] = cast_values(scale.to_units(cleared.clip(0, 255)), image.dtype)
        grades[rows, :, 0][at] = graded((OPAQUE / nearby[at]).clip(1, 10) ** 2 - 1)
    return Anchor(target, np.broadcast_to(grades, image.shape))


def find(scene: Scene, settings: Detection) -> Findings:
    image, threshold = scene.image, THRESHOLD.of(settings)
    if scene.infrared is None or (plane := scene.infrared[..., 0]).min() == plane.max():
        raise DenoiseError(NO_PLANE)
    scale = Range(*settings.range) if settings.range else infer_range(image)
    shadows, mask = _shadows(plane, image[..., 0], scale, threshold, scene.jobs), np.zeros(image.shape, bool)
    if not shadows.places.size:
        return Findings(mask)
    shift, is_bright = _registration(image, shadows, scale)
    is_inverted = shadows.crosstalk < 0 if abs(shadows.crosstalk) > PLAIN_CROSSTALK else is_bright
    if is_inverted:
        # Densities add up only in the picture as the scanner saw it.
        scale = Range(scale.high, scale.low)
        shadows = _shadows(plane, image[..., 0], scale, threshold, scene.jobs)
    if shift.any():
        rows, columns = (
            (np.arange(side) - by).clip(0, side - 1) for side, by in zip(plane.shape, shift, strict=True)
        )
        shifted = _shadows(plane[rows][:, columns], image[..., 0], scale, threshold, scene.jobs)
        shadows = shifted if shifted.places.size < MOST_GROWTH * shadows.places.size else shadows
    if not shadows.places.size or (1 if is_inverted else -1) not in SIGNS[settings.only]:
        return Findings(mask)
    anchor = _cleared(image, shadows, scale, mask)
    return Findings(mask, "infrared", "dirt that the infrared plane shows", anchor)
