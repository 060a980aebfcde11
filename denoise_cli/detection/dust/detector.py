"""Runs the network on a scan and on reduced copies of it, and gathers what is found."""

import math
from collections.abc import Callable

import numpy as np

from denoise_cli.detection.dust.network import NETWORK, STRIDE, Prediction, predict
from denoise_cli.detection.dust.pieces import Dirt, Tuning, chosen
from denoise_cli.detection.learned.detector import channel_sets
from denoise_cli.detection.networks import Weights, load_weights
from denoise_cli.detection.scene import Scene, working_planes
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import SIZE
from denoise_cli.image.filters import cell_sums
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.image.levels import Range, cast_values, infer_range
from denoise_cli.image.windows import Part, cores
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map
from denoise_cli.runtime.tuning import tried_or

TILE = 448
"""A larger tile takes more memory, and a smaller one spends more of its time on the halo."""
HALO = 24
"""Samples further away hardly move a logit."""
WIDEST_AT_FULL_SIZE = 12
"""In pixels. The network has seen little dirt that is wider, so that is sought in a reduced copy."""
LARGE_SCAN = 4_000_000
"""In pixels. The picture is halved once, and again for as long as it is larger than this.
The network looks twice at a copy that is no larger, and saves that time on the others."""
MISSED_SHARE = 0.4
"""A piece in a reduced copy counts as new if this much of its contrast was not flagged already."""


def predicted(
    image: Array,
    factor: int,
    scale: Range,
    weights: Weights,
    jobs: int | None,
    advance: Callable[[int], None],
) -> tuple[Array, Prediction]:
    """For the picture reduced by `factor`: the ascending places that may be dirty, and their prediction."""
    height, width = len(image) // factor, image.shape[1] // factor

    def examine(part: Part) -> tuple[Array, ...]:
        rows, columns = (slice(factor * side.start, factor * side.stop) for side in part.seen)
        planes = working_planes(image[rows, columns], scale).clip(0, 255)
        planes = cell_sums(planes, factor) / factor**2 if factor > 1 else planes
        (down, across), prediction = predict(planes, weights, part.inner, height * width <= LARGE_SCAN)
        places = (down + part.core[0].start) * width + across + part.core[1].start
        # A dirty scan has millions of these.
        return places.astype(np.int32), *(values.astype(np.float16) for values in prediction)

    parts = [Part.around(core, HALO, (height, width)) for core in cores(height, width, TILE, STRIDE)]
    found = []
    for (rows, columns), answer in zip(
        (part.core for part in parts), ordered_map(examine, parts, jobs), strict=True
    ):
        found.append(answer)
        advance((rows.stop - rows.start) * (columns.stop - columns.start))
    places, *prediction = (np.concatenate(column, axis=-1) for column in zip(*found, strict=True))
    del found
    order = np.argsort(places, kind="stable")
    return places[order], Prediction(*(values[:, order] for values in prediction))


def _hold(dirt: Dirt, scale: Range, mask: Array, anchor: Anchor, tuning: Tuning) -> None:
    """Flags the dirt, with the network's estimate as its target."""
    at, (target, grades) = np.divmod(dirt.places, mask.shape[1]), anchor
    correction = dirt.correction.T if target.shape[2] == 3 else dirt.correction.mean(axis=0)[:, None]
    estimate = (scale.to_grey(target[at]) + correction).clip(0, 255)
    target[at], mask[at] = cast_values(scale.to_units(estimate), target.dtype), True
    move = np.abs(correction).mean(axis=1, keepdims=True)
    grades[at] = graded(tuning.trust / (1 + (move / tuning.opaque_move) ** 2))


def _cut_out(dirt: Dirt, factor: int, mask: Array, anchor: Anchor) -> None:
    """Flags the pieces that only a reduced copy shows. That gives no estimate, so they become holes."""
    rows, columns = np.divmod(dirt.places, mask.shape[1] // factor)
    weights = np.square(dirt.correction, dtype=np.float32).sum(axis=0)
    is_missed = ~mask[factor * rows + factor // 2, factor * columns + factor // 2, 0]
    is_new = (np.bincount(dirt.labels, weights * (is_missed - MISSED_SHARE)) > 0)[dirt.labels]
    for down, across in np.ndindex(factor, factor):
        at = factor * rows[is_new] + down, factor * columns[is_new] + across
        mask[at], anchor.grades[at] = True, 0


def _factors(shape: tuple[int, ...], size: int | None) -> list[int]:
    """By which the picture is reduced."""
    factors = [1]
    while min(shape[:2]) >= 2 * (last := factors[-1]) and (
        size > last * WIDEST_AT_FULL_SIZE if size else last == 1 or shape[0] * shape[1] > LARGE_SCAN * last**2
    ):
        factors.append(2 * last)
    return factors


def find(scene: Scene, settings: Detection) -> Findings:
    image, tuning = scene.image, tried_or(Tuning(), settings.tunings)
    scale = Range(*settings.range) if settings.range else infer_range(image)
    weights, sets = load_weights(settings.weights_of(NETWORK)), channel_sets(image.shape[2])
    # A scan is large, so the targets keep its own type, and its channels share one plane of trust.
    mask, target = np.zeros(image.shape, bool), image.copy()
    grades, done = np.zeros((*image.shape[:2], len(sets)), np.uint8), 0
    shapes = {n: (len(image) // n, image.shape[1] // n) for n in _factors(image.shape, SIZE.of(settings))}

    def advance(pixels: int) -> None:
        nonlocal done
        done += pixels
        scene.progress(done, len(sets) * sum(map(math.prod, shapes.values())))

    for number, channels in enumerate(sets):
        flagged, anchor = mask[..., channels], Anchor(target[..., channels], grades[..., number, None])
        for factor, shape in shapes.items():
            shown = image[..., channels], factor, scale, weights, scene.jobs, advance
            dirt = chosen(*predicted(*shown), shape, factor, settings)
            if factor == 1:
                _hold(dirt, scale, flagged, anchor, tuning)
            else:
                _cut_out(dirt, factor, flagged, anchor)
    return Findings(
        mask, "dust", "dust, hairs or scratches", Anchor(target, np.broadcast_to(grades, image.shape))
    )
