"""Runs the network on a scan and on reduced copies of it, and gathers what is found."""

import math
from collections.abc import Callable
from itertools import product

import numpy as np

from denoise_cli.detection.dust.network import NETWORK, STRIDE, Prediction, predict
from denoise_cli.detection.dust.pieces import Dirt, Judge, Tuning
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
LARGE_SCAN = 1_700_000
"""In pixels. The picture is halved once, and again for as long as it is larger than this."""
MOST_SEEN_TWICE = 4_000_000
"""In pixels. At a larger copy the network looks only once, to save time."""
MISSED_SHARE = 0.2
"""A piece in a reduced copy counts as new if this much of its correction has not been made already."""
HELD_AT_ONCE = 1 << 17
"""Pixels whose targets are worked out together. All those of a dirty scan would take too much memory."""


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
        (down, across), prediction = predict(planes, weights, part.inner, height * width <= MOST_SEEN_TWICE)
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


def _estimate(grey: Array, correction: Array, scale: Range, image: Array) -> Array:
    """(pixels, channels), as the image stores them."""
    correction = correction.T if image.shape[2] == 3 else correction.mean(axis=0)[:, None]
    return cast_values(scale.to_units((grey + correction).clip(0, 255)), image.dtype)


def _hold(dirt: Dirt, scale: Range, mask: Array, anchor: Anchor, tuning: Tuning) -> None:
    """Flags the dirt, with the network's estimate as its target."""
    target, grades = anchor
    for some in (np.s_[first : first + HELD_AT_ONCE] for first in range(0, dirt.places.size, HELD_AT_ONCE)):
        at, correction = np.divmod(dirt.places[some], mask.shape[1]), dirt.correction[:, some]
        target[at], mask[at] = _estimate(scale.to_grey(target[at]), correction, scale, target), True
        move = np.abs(correction).mean(axis=0)[:, None]
        grades[at] = graded(tuning.trust / (1 + (move / tuning.opaque_move) ** 2))


def _hold_enlarged(
    dirt: Dirt, factor: int, image: Array, scale: Range, mask: Array, anchor: Anchor, tuning: Tuning
) -> None:
    """The same for the pieces of a reduced copy that the finer copies have missed. A cell gets one target."""
    rows, columns = (factor * at for at in np.divmod(dirt.places, mask.shape[1] // factor))
    inside = list(np.ndindex(factor, factor))
    before, so_far = (
        np.asarray(sum(scale.to_grey(picture[rows + y, columns + x]) for y, x in inside)) / len(inside)
        for picture in (image, anchor.target)
    )
    due = dirt.correction.mean(axis=0)
    missed = due * ((1 - MISSED_SHARE) * due - (so_far - before).mean(axis=1))
    is_new = (np.bincount(dirt.labels, missed) > 0)[dirt.labels]
    rows, columns = rows[is_new], columns[is_new]
    target = _estimate(before[is_new], dirt.correction[:, is_new], scale, image)
    # Half a cell around is taken too, since dirt reaches into cells that it hardly changes.
    around = sorted(set(product(range(-factor // 2, factor + factor // 2), repeat=2)) - set(inside))
    for down, across in (*around, *inside):
        at = (rows + down).clip(0, len(mask) - 1), (columns + across).clip(0, mask.shape[1] - 1)
        mask[at], anchor.target[at], anchor.grades[at] = True, target, graded(tuning.coarse_trust / factor**2)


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
        judge, dirt = Judge(settings), {}
        for factor, shape in reversed(shapes.items()):
            shown = image[..., channels], factor, scale, weights, scene.jobs, advance
            dirt[factor] = judge.chosen(*predicted(*shown), shape, factor)
        _hold(dirt.pop(1), scale, flagged, anchor, tuning)
        for factor in sorted(dirt):
            _hold_enlarged(dirt.pop(factor), factor, image[..., channels], scale, flagged, anchor, tuning)
    return Findings(
        mask, "dust", "dust, hairs or scratches", Anchor(target, np.broadcast_to(grades, image.shape))
    )
