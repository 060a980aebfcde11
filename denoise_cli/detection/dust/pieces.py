"""Which of the pieces that the network marks are dirt. Each is judged whole, and against its frame."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.dust.network import Prediction
from denoise_cli.detection.networks import sigmoid
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.table import SIZE, THRESHOLD
from denoise_cli.image.components import greatest, label, thicknesses
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.tuning import tried_or

SPECK_AREA = 20
"""In pixels, with its rim. Little is lost if a piece this small is picture, so it needs no more evidence."""
SMALLEST_FRAME = 60_000
"""In pixels. A few pieces in a smaller picture would pass for a crowd."""
MEGAPIXEL = 1_000_000
CROWD_POWER = 0.8
"""A dirty frame's pieces grow with this power of its area. At 0, a finer scan would hold no more."""
MOST_ODD_COST = 5.0
"""The most that a piece's odd width counts against it. With more, a thick hair stays among fine dust."""
LEAST_NEEDED = -1.0
"""The logit that a piece needs in the dirtiest frame. Below the rim's, --threshold would have no effect."""
DECLARED_DIRTINESS = 0.5
"""The least that is assumed of a polarity which the user has named."""
LOGITS_A_DOUBLING = 2.0
"""How much more evidence is needed for twice the threshold."""


class Selection(NamedTuple):
    """The constants that say which pieces are dirt. `make tune` refits them."""

    sure_logit: float = 0.88
    """A fine piece with this logit counts half towards the frame's crowd. Lower lets glints count too."""
    sure_width_cost: float = 2.5
    """How much more it needs for each factor of e in its width. Wide ones count in a reduced copy."""
    sure_slope: float = 4.0
    """How quickly that share rises with the logit. At less, many doubtful pieces make a crowd too."""
    half_crowd: float = 13.0
    """With this many in a megapixel, a frame is half dirty."""
    crowd_slope: float = 4.0
    """The odds that it is dirty grow with this power of the crowd."""
    clean_logit: float = 3.1
    """What a piece needs in a clean frame. Lower takes a lone hair more readily, and a twig too."""
    area_cost: float = 0.5
    """And this much more there for each factor of e in its area. This spares chains and nets."""
    dirty_gain: float = 5.6
    """How much less it needs in a dirty frame."""
    width_cost: float = 0.7
    """How much more it needs for each factor of e in its width."""
    odd_cost: float = 0.8
    """The same against the frame's usual width, for each factor of e in its area. This spares highlights."""


class Tuning(NamedTuple):
    """The constants that turn those pieces into findings. `make tune` refits them."""

    reduced_cost: float = 2.2
    """Taken off the logits in a copy of well under half a megapixel, where lamps and twigs look like dirt."""
    rim_gain: float = 1.5
    """Added to the logits within a chosen piece. More corrects its halo fully, and smooths more."""
    trust: float = 0.25
    """In the network's estimate of a pixel that it hardly changes. Less leaves more to the model."""
    opaque_move: float = 16.0
    """In grey levels. The trust is halved where the change is this large, since little shows through."""
    coarse_trust: float = 2.0
    """In the estimate from a reduced copy, shared among the pixels of each cell. More leaves steps."""


class Dirt(NamedTuple):
    """The flagged pixels of one copy of the picture."""

    places: Array
    correction: Array
    labels: Array
    """The piece that each belongs to."""


class Pieces(NamedTuple):
    logits: Array
    areas: Array
    widths: Array


class Candidates(NamedTuple):
    """The pieces of one polarity."""

    sign: int
    members: Array
    """Which of the places that may be dirty belong to them."""
    labels: Array
    """The piece of each member."""
    pieces: Pieces


def _measured(
    places: Array, logits: Array, correction: Array, shape: tuple[int, int]
) -> tuple[Array, Pieces]:
    """The piece of each place, and the measures of each piece."""
    labels, weights = label(places, shape), np.square(correction, dtype=np.float32).sum(axis=0) + 1
    # The mean, and not the peak: a part of the picture looks like dirt only here and there.
    means = np.bincount(labels, weights * logits) / np.bincount(labels, weights)
    # The width is taken at half the contrast, which leaves out the halo.
    core = 4 * weights >= greatest(weights, labels, means.size)[labels]
    widths = np.bincount(labels[core], thicknesses(places[core], shape)) / np.bincount(labels[core])
    return labels, Pieces(means, np.bincount(labels), widths)


def pieces_in(places: Array, prediction: Prediction, shape: tuple[int, int]) -> Iterator[Candidates]:
    """From the ascending places that may be dirty: the bright ones, and the dark."""
    logits, is_dark = (
        prediction.logits.astype(np.float32).max(axis=0),
        prediction.logits[1] > prediction.logits[0],
    )
    for sign in (1, -1):
        if (own := np.flatnonzero(is_dark == (sign < 0))).size:
            yield Candidates(
                sign, own, *_measured(places[own], logits[own], prediction.correction[:, own], shape)
            )


def dirtiness_of(pieces: Pieces, pixels: int, selection: Selection) -> float:
    """From 0 to 1, for a frame with these pieces of one polarity."""
    sureness = pieces.logits - selection.sure_logit - selection.sure_width_cost * np.log(pieces.widths)
    usual_crowd = selection.half_crowd * (max(pixels, SMALLEST_FRAME) / MEGAPIXEL) ** CROWD_POWER
    odds = (sigmoid(selection.sure_slope * sureness).sum() / usual_crowd) ** selection.crowd_slope
    return float(odds / (1 + odds))


def margins(pieces: Pieces, dirtiness: float, selection: Selection) -> Array:
    """How far each one's logit is above what it needs."""
    logits, areas, widths = pieces
    log_widths, log_areas = np.log(widths), np.log(np.maximum(areas / SPECK_AREA, 1))
    is_sure = sigmoid(selection.sure_slope * (logits - selection.sure_logit))
    oddness = log_areas * np.maximum(log_widths - np.average(log_widths, weights=areas * (is_sure + 1e-6)), 0)

    needed = selection.clean_logit - selection.dirty_gain * dirtiness + selection.width_cost * log_widths
    needed += selection.area_cost * log_areas * (1 - dirtiness)
    needed += np.minimum(selection.odd_cost * oddness, MOST_ODD_COST)
    return np.asarray(logits - np.maximum(needed, LEAST_NEEDED))


def corrections(prediction: Prediction, at: Array, tuning: Tuning) -> Array:
    """Of chosen pixels. They fade out where the network is in doubt, as at a piece's rim."""
    logits = prediction.logits[:, at].astype(np.float32).max(axis=0)
    return np.asarray(prediction.correction[:, at] * sigmoid(logits + tuning.rim_gain))


class Judge:
    """For the copies of one picture, from the smallest. In a soft scan, only that shows how dirty it is."""

    def __init__(self, settings: Detection) -> None:
        self._settings, self._tuning = settings, tried_or(Tuning(), settings.tunings)
        self._least_dirtiness = dict.fromkeys(SIGNS[settings.only], DECLARED_DIRTINESS * bool(settings.only))

    def chosen(self, places: Array, prediction: Prediction, shape: tuple[int, int], factor: int) -> Dirt:
        """From the ascending places that may be dirty, in the picture reduced by `factor`."""
        settings, selection = self._settings, tried_or(Selection(), self._settings.tunings)
        labels, pixels = np.full(places.size, -1, np.int32), shape[0] * shape[1]
        smallness = (factor > 1) * np.clip(np.log2(MEGAPIXEL / 2 / pixels), 0, 1)
        needed = LOGITS_A_DOUBLING * np.log2(THRESHOLD.of(settings) / THRESHOLD.default)
        for sign, members, piece, pieces in pieces_in(places, prediction, shape):
            if (least := self._least_dirtiness.get(sign)) is not None:
                pieces = pieces._replace(logits=pieces.logits - self._tuning.reduced_cost * smallness)
                dirtiness = self._least_dirtiness[sign] = max(dirtiness_of(pieces, pixels, selection), least)
                is_dirt = margins(pieces, dirtiness, selection) > needed
                is_dirt &= factor * pieces.widths <= (SIZE.of(settings) or np.inf)
                labels[members] = np.where(is_dirt[piece], 2 * piece + (sign < 0), -1)
        kept = labels >= 0
        return Dirt(places[kept], corrections(prediction, kept, self._tuning), labels[kept])
