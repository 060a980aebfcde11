"""From the network's view of each tile to findings: the blotches, and what the neighbours show beneath."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.blotches.evidence import NEIGHBOURS, Survey, evidence, survey, without_own_dirt
from denoise_cli.detection.learned.detector import channel_sets
from denoise_cli.detection.networks import Weights, load_weights, sigmoid, u_net
from denoise_cli.detection.scene import Scene, of_polarity
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.components import label
from denoise_cli.image.filters import dilated
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.image.levels import cast_values
from denoise_cli.image.neighbours import Neighbourhood
from denoise_cli.image.windows import Part, cores
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map
from denoise_cli.runtime.tuning import tried_or

NETWORK = "blotches"
TILE, HALO = 384, 8
ZINGER_LOGIT = 20
"""Of being damaged, and of being replaced."""
STRIDE = 4
"""The network's coarsest level has one cell for this many pixels each way."""


class Tuning(NamedTuple):
    """The constants that turn the prediction into findings. `make tune` refits them."""

    least_chance: float = 0.15
    """Of being damaged, for a pixel to belong to a blotch. Lower takes in more of its soft edge."""
    sure_chance: float = 0.8
    """A blotch is removed only if some of its pixels reach this, at the default threshold."""
    sure_share: float = 0.15
    """The share of them that must. Less takes more of what moves, along with the dirt on it."""
    sure_error: float = 12.0
    """In grey levels. An estimate that is expected to be this far off is trusted as much as the model."""


class Pixels(NamedTuple):
    """Those that may be damaged."""

    places: Array
    logits: Array
    errors: Array
    """What the estimate is expected to be off by."""
    brightened: Array
    estimates: Array
    """(pixels, channels)."""


def _zingers(own: Array, offers: list[Array], first: list[Array]) -> Array:
    """Sharp peaks that outdo the picture's whole range. The network sees them clipped, so all look alike, and
    it takes one that has another near it in the next frame for a thing that moves."""
    towers = (own - np.maximum(*offers[:2])).mean(axis=0) > 255
    is_followed = np.minimum(*first) > 255
    return np.asarray(towers & ~is_followed & ~dilated(~dilated(~towers, 1), 1))


def _predicted(frames: Neighbourhood, found: Survey, part: Part, weights: Weights, least: float) -> Pixels:
    features, own, offers = evidence(frames, found, part.seen)
    if any(short := [-side % STRIDE for side in own.shape[1:]]):
        features = np.pad(features, ((0, short[0]), (0, short[1]), (0, 0)), "edge")
    head = u_net(features, weights)
    if frames.own.image.itemsize > 1:
        down, across = np.nonzero(_zingers(own, offers, [plane[part.seen] for plane in found.first]))
        head[down, across, :2] = ZINGER_LOGIT
    head = head[part.inner]
    down, across = np.nonzero(head[..., 0] > least)
    damage, replace, doubt, *choice = head[down, across, : 3 + NEIGHBOURS].T
    shares = np.exp(choice - np.max(choice, axis=0))
    own, *offers = (planes[:, *part.inner][:, down, across] for planes in (own, *offers))
    beneath = (shares[:, None] * without_own_dirt(np.array(offers))).sum(axis=0) / shares.sum(axis=0)
    # Of a zinger, even a small share would be far too much.
    estimates = beneath + (1 - sigmoid(replace)) * (own - beneath).clip(-255, 255)
    places = (down + part.core[0].start) * found.suspects.shape[1] + across + part.core[1].start
    return Pixels(places, damage, np.exp(doubt.clip(-5, 10)), (own - beneath).mean(axis=0), estimates.T)


def _logit(chance: float) -> float:
    return float(np.log(chance / (1 - chance))) if chance < 1 else np.inf


def _blotches(frames: Neighbourhood, scene: Scene, settings: Detection, tuning: Tuning) -> Pixels | None:
    if not (found := survey(frames)):
        return None
    shape, weights = found.suspects.shape, load_weights(settings.weights_of(NETWORK))
    parts = [
        Part.around(core, HALO, shape)
        for core in cores(shape[0], shape[1], TILE, STRIDE)
        if found.suspects[core].any()
    ]
    tiles = ordered_map(
        lambda part: _predicted(frames, found, part, weights, _logit(tuning.least_chance)), parts, scene.jobs
    )
    pixels = Pixels(*map(np.concatenate, zip(*tiles, strict=True)))
    order = np.argsort(pixels.places)
    if not (order := order[of_polarity(order >= 0, pixels.brightened[order], settings.only)]).size:
        return None
    labels = label(pixels.places[order], shape)
    is_sure = pixels.logits[order] > _logit(tuning.sure_chance) * THRESHOLD.of(settings) / THRESHOLD.default
    is_blotch = np.bincount(labels, is_sure) > tuning.sure_share * np.bincount(labels)
    return Pixels(
        *(values[order[is_blotch[labels] | (pixels.logits[order] == ZINGER_LOGIT)]] for values in pixels)
    )


def find(scene: Scene, settings: Detection) -> Findings:
    assert scene.neighbours
    mask, anchor = np.zeros_like(scene.image, bool), Anchor.of(scene.image)
    tuning = tried_or(Tuning(), settings.tunings)
    for channels in channel_sets(mask.shape[2]):
        frames = scene.neighbours.cut(np.s_[:, :, channels])
        if pixels := _blotches(frames, scene, settings, tuning):
            at = *np.divmod(pixels.places, mask.shape[1]), channels
            mask[at] = True
            anchor.target[at] = cast_values(frames.scale.to_units(pixels.estimates), anchor.target.dtype)
            anchor.grades[at] = graded(np.square(tuning.sure_error / pixels.errors))[:, None]
    return Findings(mask, NETWORK, "blotches that last one frame", anchor)
