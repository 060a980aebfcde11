"""Type: marks of like height side by side, and the dots that go with them. A speck stands alone."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.outliers.marks import Marks, marks_in
from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.image.components import connect
from denoise_cli.runtime.arrays import Array

LOWEST_LETTER = 4
"""In pixels. No legible letter is lower."""
FEWEST_ON_A_PAGE = 3
"""This many letters in a row make a word."""
FEWEST_IN_A_CAPTION = 5
"""In a photograph it takes more, since a short row of marks may be chance."""
LEAST_REACH = 3
"""However small, a mark within this many pixels of a letter is a part of it."""
FEWEST_DOTS = 4
"""This many in a row make a leader or a screen. Fewer may be chance."""
SCREEN_GAP = 8
"""The dots of a halftone screen lie at most this many pixels apart, both ways."""


class Grouping(NamedTuple):
    """The row of like marks that each one belongs to, along one axis."""

    word_lengths: Array
    in_a_leader: Array
    in_a_screen: Array


def _is_slender(heights: Array, marks: Marks, tuning: Tuning) -> Array:
    return np.asarray(heights >= np.maximum(tuning.slenderness * marks.thickness, LOWEST_LETTER))


def _grouping(marks: Marks, shape: tuple[int, ...], axis: int, tuning: Tuning) -> Grouping:
    (top, bottom), (first, second, gaps) = marks.boxes[1 - axis], marks.pairs(shape, axis)
    heights, count = bottom - top + 1, len(top)
    lower, higher = np.sort([heights[first], heights[second]], axis=0)
    offset = np.minimum(abs(top[first] - top[second]), abs(bottom[first] - bottom[second]))
    alike = (higher <= tuning.like_heights * lower) & (offset <= np.maximum(tuning.baseline_slack * lower, 1))

    is_letter = _is_slender(heights, marks, tuning)
    joins = alike & is_letter[first] & is_letter[second] & (gaps <= higher)
    words = connect(first[joins], second[joins], count)

    joins = alike & ~is_letter[first] & ~is_letter[second] & (gaps <= tuning.leader_gap * marks.sizes[first])
    chains, close = connect(first[joins], second[joins], count), joins & (gaps <= SCREEN_GAP)
    is_dotted = np.bincount(chains)[chains] >= FEWEST_DOTS
    beside_a_letter = np.concatenate([first[is_letter[second]], second[is_letter[first]]])
    return Grouping(
        np.bincount(words)[words],
        is_dotted & np.isin(chains, chains[beside_a_letter]),
        is_dotted & np.isin(np.arange(count), (first[close], second[close])),
    )


def _near(marks: Marks, chosen: Array, reaches: Array, shape: tuple[int, ...]) -> Array:
    """Which marks have a chosen one in some box around them. `reaches` is (boxes, down and across, marks)."""
    table = np.zeros((shape[0] + 1, shape[1] + 1), np.int32)
    table[1:, 1:][np.divmod(marks.places[chosen[marks.labels]], shape[1])] = 1
    np.cumsum(np.cumsum(table, axis=0, out=table), axis=1, out=table)
    (top, bottom), (left, right) = (
        np.rint([first - reach, last + 1 + reach]).clip(0, length).astype(int)
        for (first, last), reach, length in zip(marks.boxes, reaches.swapaxes(0, 1), shape, strict=True)
    )
    return np.asarray(
        (table[bottom, right] - table[top, right] - table[bottom, left] + table[top, left]).any(axis=0)
    )


def _is_type(marks: Marks, shape: tuple[int, ...], tuning: Tuning) -> Array:
    upright, level = (_grouping(marks, shape, axis, tuning) for axis in (0, 1))
    sides, lengths = (
        np.diff(marks.boxes, axis=1)[:, 0] + 1,
        np.maximum(upright.word_lengths, level.word_lengths),
    )
    is_slender, is_type = (
        _is_slender(sides.max(axis=0), marks, tuning),
        upright.in_a_screen & level.in_a_screen,
    )
    is_page = (lengths >= FEWEST_ON_A_PAGE).sum() > tuning.typeset_share * is_slender.sum()
    if not (in_words := lengths >= (FEWEST_ON_A_PAGE if is_page else FEWEST_IN_A_CAPTION)).any():
        return np.asarray(is_type)

    along = int(level.word_lengths.sum() >= upright.word_lengths.sum())
    height, stroke = np.median(sides[1 - along, in_words]), np.median(marks.thickness[in_words])
    reaches, is_heavy = np.zeros((2, 2, len(lengths))), marks.sizes >= tuning.heavy_dot * stroke
    reaches[0] = np.minimum(tuning.dot_reach * marks.sizes, tuning.farthest_dot * height).clip(LEAST_REACH)
    reaches[1, along] = is_heavy * np.minimum(tuning.punctuation_reach * marks.sizes, 2 * height)
    is_letter = in_words | (is_page & is_slender & (sides.max(axis=0) >= tuning.lone_letter * height))
    # The lower dot of two is near the upper. Small type may be too blurred to look slender.
    is_letter |= is_heavy & _near(marks, is_letter, reaches, shape)
    is_type |= is_page & (upright.in_a_leader | level.in_a_leader)
    return np.asarray(is_type | _near(marks, is_letter, reaches, shape))


def lettering(image: Array, threshold: float, tuning: Tuning) -> Array:
    """(height, width): the type and the halftone dots, dark or light, and a pixel around them."""
    found = np.zeros(image.shape[:2], bool)
    for marks in marks_in(image, threshold, tuning):
        found.ravel()[marks.places[_is_type(marks, found.shape, tuning)[marks.labels]]] = True
    for rows in (found, found.T):
        rows[1:] |= rows[:-1]
        rows[:-1] |= rows[1:]
    return found
