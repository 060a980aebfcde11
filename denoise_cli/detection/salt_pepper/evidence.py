"""Whether the samples flagged as salt and pepper are more than the picture can explain.

A flagged sample is a witness if it stands far from its unflagged neighbours, measured in their spread.
Glints, stars and sharpening make such samples too, but even more that stop short of black or white: rivals.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.scene import Ruling
from denoise_cli.image.levels import Range
from denoise_cli.image.steps import palette_step, single_count
from denoise_cli.runtime.arrays import Array, middle

EXAMINED = 300
"""The most samples of one kind that are looked at; the rest are taken to be like them."""
REACH = 5
RIVAL_SEARCH_SIDE = 1024
LEAST_SPREAD = 3.0
"""In grey levels. The flattest surroundings count as this rough."""
COUNTS_OF_SPREAD = 3
"""The same for counts, in which one or two more are nothing unusual."""
LEAST_GAP = 22.0
"""In grey levels. A sample closer than this to a neighbour does not stand out at all."""
PLAIN_SHARE, PLAIN_COUNT, PLAIN_DENSITY = 0.3, 1000, 0.02
"""Past these, witnesses are too many for any rivals to matter, and none are sought."""
FEWEST_PIXELS, ICON_PIXELS = 36, 48 * 48
FEWEST_OF_EACH = 12
"""Witnesses of either polarity that show noise even in an icon."""
DRAWN_FLATNESS = 0.6
"""A picture with hard edges is a drawing if this share of its neighbours are exactly equal."""
CLUMPING = 1.5
"""Noise has like neighbours by chance alone. This many times more make it blobs, or solid or dotted lines."""


class Bar(NamedTuple):
    """Witnesses `height` spreads out convince if there are `fewest`, and `per_rival` for each rival."""

    height: float
    fewest: int
    rival_height: float
    per_rival: float


BARS = (Bar(1, 30, 0.7, 3), Bar(2, 3, 1.4, 1.5), Bar(3, 1, 1.4, 2), Bar(4, 2, 2.8, 1), Bar(8, 1, 5.6, 1))
APART_BARS = {12: Bar(1, 1, 1.4, 1), 40: Bar(1, 1, 2, 1)}
"""For a picture whose own values stop this many grey levels short of the flagged ones."""
HOLES = 10
STRONG_INK, FEWEST_PIERCED, PIERCED_FOR_EACH_PALE = 160, 30, 1.5
DOUBT_HEIGHT = 1.5
"""Witnesses this high that outnumber their rivals, yet clear no bar, are worth a word to the user."""
DRAWN_BARS = (Bar(2, 60, 1.4, 3),)
"""A drawing may have any number of crisp dots, but few that are far from all else."""
ALONE_BAR, DRAWN_ALONE_BAR = Bar(4, 1, 2.8, 1), Bar(4, 3, 2.8, 1)

_OFFSETS = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1].reshape(2, -1)
_DOWN, _ACROSS = _OFFSETS[:, np.argsort((_OFFSETS**2).sum(axis=0), kind="stable")[1:]]
ADJACENT, NEAR = 8, 24
"""How many of a window's samples, nearest first, make up its 3x3 and its 5x5."""


class _Standing:
    """How a selection of samples stands out from their surroundings, in grey levels."""

    def __init__(self, image: Array, where: Array, unknown: Array, scale: Range, step: float) -> None:
        (rows, columns, channels), self.weight = some_of(where)
        self._places = rows, columns
        y, x = rows[:, None] + _DOWN, columns[:, None] + _ACROSS
        at = y.clip(0, len(image) - 1), x.clip(0, image.shape[1] - 1), channels[:, None]
        self._inside = (y == at[0]) & (x == at[1])
        self._known = self._inside & ~unknown[at]
        own = scale.to_grey(image[rows, columns, channels])
        self._offsets = scale.to_grey(image[at]) - own[:, None]
        self._bright, self._least_spread = own > 127.5, max(LEAST_SPREAD, step)

    @cached_property
    def close(self) -> Array:
        """Heights against the nearest unflagged samples. In dense noise those are further off."""
        enough = np.cumsum(self._known, axis=1) <= ADJACENT
        return self._heights(self._known & (enough | (np.arange(_DOWN.size) < NEAR)))

    @cached_property
    def alone(self) -> Array:
        """Heights against the whole window, flagged or not."""
        return self._heights(self._inside)

    @property
    def best_place(self) -> tuple[int, int]:
        rows, columns = self._places
        return int(rows[self.close.argmax()]), int(columns[self.close.argmax()])

    def _heights(self, counted: Array) -> Array:
        offsets = self._offsets * np.sign((self._offsets * counted).sum(axis=1, keepdims=True))
        gap, far = (
            offsets.min(axis=1, where=counted, initial=np.inf),
            offsets.max(axis=1, where=counted, initial=0),
        )
        gap[~counted.any(axis=1)] = 0
        return np.asarray(gap / (np.maximum(far - gap, 0) + self._least_spread) * (gap > LEAST_GAP))

    def count(self, heights: Array, least: float) -> float:
        return self.weight * int(np.count_nonzero(heights >= least))

    def of_each_polarity(self) -> float:
        """The witnesses of the rarer one, among those whose surroundings are neither black nor white."""
        among_greys = np.abs(self._offsets * self._known).max(axis=1) < 255
        return min(self.count(self.close * among_greys * (self._bright == side), 2) for side in (True, False))

    def is_clumped(self) -> bool:
        like, inside = ((self._offsets == 0) & self._inside)[self.close >= 1], self._inside[self.close >= 1]
        for group in (np.arange(_DOWN.size) < ADJACENT, _DOWN * _ACROSS == 0):
            # An image of a row or two has too little off the axes to tell chance by.
            if inside[:, ~group].sum() < inside[:, group].sum():
                continue
            by_chance = inside[:, group].sum() * like[:, ~group].sum() / max(inside[:, ~group].sum(), 1)
            if like[:, group].sum() > CLUMPING * by_chance + 3 * np.sqrt(by_chance) + 4:
                return True
        return False


def some_of(where: Array, most: int = EXAMINED) -> tuple[list[Array], float]:
    """An even selection of the true places, and how many there are for each one chosen."""
    total = int(np.count_nonzero(where))
    step = max(min(total // (4 * most), len(where) // 16), 1)
    step = step if where[::step].any() else 1
    rows, *rest = np.nonzero(where[::step])
    chosen = np.linspace(0, rows.size - 1, min(rows.size, most)).astype(int)
    return [rows[chosen] * step, *(index[chosen] for index in rest)], total / max(chosen.size, 1)


def peaks(plane: Array, margin: float) -> Array:
    """The samples that are more than `margin` above, or below, all of their eight neighbours."""
    found, padded = np.zeros(plane.shape, bool), np.pad(plane, 1, "reflect")
    for values in (padded, -padded):
        sides = np.maximum(values[:, :-2], values[:, 2:])
        rows = np.maximum(sides, values[:, 1:-1])
        found |= values[1:-1, 1:-1] - margin > np.maximum(np.maximum(rows[:-2], rows[2:]), sides[1:-1])
    return found


def _rivals(image: Array, unknown: Array, scale: Range, step: float, centre: tuple[int, int]) -> _Standing:
    """Sought around the best witness: glints and stars keep company."""
    top, left = (
        max(min(at - RIVAL_SEARCH_SIDE // 2, n - RIVAL_SEARCH_SIDE), 0)
        for at, n in zip(centre, image.shape, strict=False)
    )
    window = np.s_[top : top + RIVAL_SEARCH_SIDE, left : left + RIVAL_SEARCH_SIDE]
    part, hidden = image[window], unknown[window]
    found = np.dstack([peaks(plane, LEAST_GAP) for plane in scale.to_grey(part.transpose(2, 0, 1))])
    rivals = _Standing(part, found & ~hidden, hidden, scale, step)
    rivals.weight *= image.size / part.size
    return rivals


def _steps(image: Array, unknown: Array, scale: Range) -> Array:
    """The differences between unflagged neighbours, in some of the rows and columns."""
    every, steps = max(1, max(image.shape[:2]) // 32), []
    for values, hidden in ((image, unknown), (image.swapaxes(0, 1), unknown.swapaxes(0, 1))):
        known = ~hidden[::every]
        steps.append(np.abs(np.diff(scale.to_grey(values[::every]), axis=1))[known[:, 1:] & known[:, :-1]])
    return np.concatenate(steps)


def _is_icon(image: Array, unknown: Array, scale: Range, is_drawn: bool) -> bool:
    """In a tiny drawing every pixel is put there on purpose."""
    if (pixels := image[..., 0].size) > ICON_PIXELS:
        return False
    rest = scale.to_grey(image[~unknown])
    return is_drawn or pixels < FEWEST_PIXELS or ((rest <= 0) | (rest >= 255)).mean() > 0.5


def _distance_apart(image: Array, mask: Array, unknown: Array, scale: Range) -> float:
    """How far short of a flagged value the picture's own stop. A clipped highlight has others near it."""
    rows = np.s_[:: max(1, image.size // RIVAL_SEARCH_SIDE**2)]
    own, flagged = scale.to_grey(image[rows][~unknown[rows]]), scale.to_grey(image[mask])
    return float(max(flagged.max() - own.max(), own.min() - flagged.min())) if own.size else 0.0


def _are_small_holes(image: Array, mask: Array, total: int) -> bool:
    """In a map of readings, lone zeros among far more in solid patches are just the smallest of its holes."""
    return (
        image.dtype.itemsize > 1
        and not image[mask].any()
        and int(np.count_nonzero(image == 0)) > HOLES * total
    )


def _pierce_smooth_strokes(image: Array, mask: Array, scale: Range) -> bool:
    """Specks of the paper's colour show only inside type. Smoothed type has narrow gaps too, but grey
    ones."""
    grey, flagged = scale.to_grey(middle(image, RIVAL_SEARCH_SIDE)), middle(mask, RIVAL_SEARCH_SIDE)
    ink = grey if np.median(grey[::4]) < 127.5 else 255 - grey
    between = np.zeros(ink.shape, bool)
    for strong, inside in (
        (ink > STRONG_INK, between),
        ((ink > STRONG_INK).swapaxes(0, 1), between.swapaxes(0, 1)),
    ):
        inside[1:-1] |= strong[2:] & strong[:-2]
    blank, pale = (
        np.count_nonzero(between & flagged & (ink <= 0)),
        np.count_nonzero(between & (ink > 0) & (ink < 128)),
    )
    is_smoothed = np.count_nonzero((ink > 0) & (ink < 128)) > 0.3 * np.count_nonzero(ink > 0)
    return bool(is_smoothed and blank > FEWEST_PIERCED + PIERCED_FOR_EACH_PALE * pale)


def weigh(image: Array, mask: Array, scale: Range, ignored: Array | None) -> Ruling:
    """`image` and `mask` are (height, width, channels). Some samples are flagged, and some are not."""
    unknown = mask if ignored is None else mask | ignored
    count = max(single_count(image[..., channel]) for channel in range(image.shape[2]))
    step = max(COUNTS_OF_SPREAD * count, palette_step(image)) * 255 / scale.span
    flagged, steps = _Standing(image, mask, unknown, scale, step), _steps(image, unknown, scale)
    is_drawn = bool(steps.size and (steps == 0).mean() > DRAWN_FLATNESS and steps.max() > 2 * LEAST_GAP)
    clumped = flagged.is_clumped()
    if _is_icon(image, unknown, scale, is_drawn):
        return Ruling.NOISY if flagged.of_each_polarity() >= FEWEST_OF_EACH and not clumped else Ruling.UNSURE
    if clumped:
        return Ruling.CLEAN
    total = int(np.count_nonzero(mask))
    if _are_small_holes(image, mask, total):
        return Ruling.CLEAN
    if is_drawn and _pierce_smooth_strokes(image, mask, scale):
        return Ruling.NOISY
    plain = total > PLAIN_DENSITY * mask.size and flagged.count(flagged.close, 2) > max(
        PLAIN_COUNT, PLAIN_SHARE * total
    )
    if plain and not is_drawn:
        return Ruling.NOISY
    if flagged.close.max() < BARS[0].height:
        return Ruling.CLEAN
    rivals = _rivals(image, unknown, scale, step, flagged.best_place)
    trials = [(flagged.close, rivals.close, bar) for bar in (DRAWN_BARS if is_drawn else BARS)]
    trials.append((flagged.alone, rivals.alone, DRAWN_ALONE_BAR if is_drawn else ALONE_BAR))
    apart = 0 if is_drawn else _distance_apart(image, mask, unknown, scale)
    trials += [(flagged.close, rivals.close, bar) for least, bar in APART_BARS.items() if apart > least]
    if any(
        flagged.count(ours, bar.height) >= bar.fewest + bar.per_rival * rivals.count(theirs, bar.rival_height)
        for ours, theirs, bar in trials
    ):
        return Ruling.NOISY
    witnesses = flagged.count(flagged.close, DOUBT_HEIGHT)
    return (
        Ruling.UNSURE
        if witnesses > max(rivals.count(rivals.close, DOUBT_HEIGHT), PLAIN_SHARE * total)
        else Ruling.CLEAN
    )
