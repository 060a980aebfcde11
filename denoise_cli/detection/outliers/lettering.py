"""Type: marks of like height side by side, and the dots that go with them. A speck has no such company."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.outliers.marks import Marks, marks_in
from denoise_cli.image.components import connect
from denoise_cli.runtime.arrays import Array

SLENDERNESS = 2.2
"""A letter is at least this many times as high as its strokes are thick. A speck is as thick as high."""
LOWEST_LETTER = 4
LIKE_HEIGHTS = 2.2
"""Neighbours in a word differ in height by at most this factor."""
BASELINE_SLACK = 0.2
"""Their feet or their heads are level, within this share of their height."""
FEWEST_ON_A_PAGE, FEWEST_IN_A_CAPTION = 3, 5
"""Letters in a word. In a photograph, a short row of marks may be chance."""
TYPESET_SHARE = 0.3
"""If this share of the slender marks are in words, the picture is a page."""
LONE_LETTER = 0.6
"""There, any slender mark with this share of the usual height is a letter too."""
DOT_REACH, LEAST_REACH = 1.7, 3
"""A dot or an accent lies within this many times its own size of a letter, or this many pixels."""
FARTHEST_DOT = 0.5
"""And within this share of the usual height. Further out is the space between the lines."""
HEAVY_DOT = 0.65
"""A mark of this share of the strokes' thickness is as heavy as they are."""
PUNCTUATION_REACH = 1.8
"""Along the line, such a mark may stand this many times its size away."""
FEWEST_DOTS = 4
LEADER_GAP = 6.0
"""The dots of a leader lie at most this many times their size apart."""
SCREEN_GAP = 8
"""Those of a halftone screen lie at most this many pixels apart, both ways."""


class Company(NamedTuple):
    """What each mark stands among, along one axis."""

    word_lengths: Array
    in_a_leader: Array
    in_a_screen: Array


def _is_slender(heights: Array, marks: Marks) -> Array:
    return np.asarray(heights >= np.maximum(SLENDERNESS * marks.thickness, LOWEST_LETTER))


def _company(marks: Marks, shape: tuple[int, ...], axis: int) -> Company:
    (top, bottom), (first, second, gaps) = marks.boxes[1 - axis], marks.pairs(shape, axis)
    heights, count = bottom - top + 1, len(top)
    lower, higher = np.sort([heights[first], heights[second]], axis=0)
    offset = np.minimum(abs(top[first] - top[second]), abs(bottom[first] - bottom[second]))
    alike = (higher <= LIKE_HEIGHTS * lower) & (offset <= np.maximum(BASELINE_SLACK * lower, 1))

    is_letter = _is_slender(heights, marks)
    joins = alike & is_letter[first] & is_letter[second] & (gaps <= higher)
    words = connect(first[joins], second[joins], count)

    joins = alike & ~is_letter[first] & ~is_letter[second] & (gaps <= LEADER_GAP * marks.sizes[first])
    chains, close = connect(first[joins], second[joins], count), joins & (gaps <= SCREEN_GAP)
    is_dotted = np.bincount(chains)[chains] >= FEWEST_DOTS
    beside_a_letter = np.concatenate([first[is_letter[second]], second[is_letter[first]]])
    return Company(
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


def _is_type(marks: Marks, shape: tuple[int, ...]) -> Array:
    upright, level = (_company(marks, shape, axis) for axis in (0, 1))
    sides, lengths = (
        np.diff(marks.boxes, axis=1)[:, 0] + 1,
        np.maximum(upright.word_lengths, level.word_lengths),
    )
    is_slender, is_type = _is_slender(sides.max(axis=0), marks), upright.in_a_screen & level.in_a_screen
    is_page = (lengths >= FEWEST_ON_A_PAGE).sum() > TYPESET_SHARE * is_slender.sum()
    if not (in_words := lengths >= (FEWEST_ON_A_PAGE if is_page else FEWEST_IN_A_CAPTION)).any():
        return np.asarray(is_type)

    along = int(level.word_lengths.sum() >= upright.word_lengths.sum())
    height, stroke = np.median(sides[1 - along, in_words]), np.median(marks.thickness[in_words])
    reaches, is_heavy = np.zeros((2, 2, len(lengths))), marks.sizes >= HEAVY_DOT * stroke
    reaches[0] = np.minimum(DOT_REACH * marks.sizes, FARTHEST_DOT * height).clip(LEAST_REACH)
    reaches[1, along] = is_heavy * np.minimum(PUNCTUATION_REACH * marks.sizes, 2 * height)
    is_letter = in_words | (is_page & is_slender & (sides.max(axis=0) >= LONE_LETTER * height))
    # The lower dot of two is near the upper. Small type may be too blurred to look slender.
    is_letter |= is_heavy & _near(marks, is_letter, reaches, shape)
    is_type |= is_page & (upright.in_a_leader | level.in_a_leader)
    return np.asarray(is_type | _near(marks, is_letter, reaches, shape))


def lettering(image: Array, threshold: float) -> Array:
    """(height, width): the type and the halftone dots, dark or light, and a pixel around them."""
    found = np.zeros(image.shape[:2], bool)
    for marks in marks_in(image, threshold):
        found.ravel()[marks.places[_is_type(marks, found.shape)[marks.labels]]] = True
    for rows in (found, found.T):
        rows[1:] |= rows[:-1]
        rows[:-1] |= rows[1:]
    return found
