"""Pictures that were enlarged by repeating each pixel, as viewers and thermal cameras do."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.arrays import Array

FEWEST_CHANGES = 16
"""Of one row or column to another. In a plainer picture they may all lie on a grid by chance."""
COLUMNS_TRIED = 8
"""This few rule out nearly every picture, so that most are never read whole."""


class Enlargement(NamedTuple):
    rows: Array
    columns: Array
    """For each, the one of the original that it repeats."""

    def undone(self, array: Array) -> Array:
        return array[np.ix_(*(np.unique(lines, return_index=True)[1] for lines in self))]

    def applied(self, original: Array) -> Array:
        return original.take(self.columns, axis=1).take(self.rows, axis=0)


def _changes(pictures: Sequence[Array], axis: int, step: int = 1) -> Array:
    """The rows or the columns that differ from the one before, at every `step`th place along them."""
    lines = (picture.swapaxes(0, axis)[:, ::step] for picture in pictures)
    return np.flatnonzero(sum((each[1:] != each[:-1]).any(axis=(1, 2)) for each in lines)) + 1


def enlargement_of(*pictures: Array) -> Enlargement | None:
    """One that they all share, by the same whole factor both ways. They may have been cropped since."""
    shape = pictures[0].shape
    if np.gcd.reduce(np.diff(_changes(pictures, 0, shape[1] // COLUMNS_TRIED + 1))) == 1:
        return None
    changes = [_changes(pictures, axis) for axis in (0, 1)]
    zoom = np.gcd.reduce(np.concatenate([np.diff(places) for places in changes]))
    if zoom < 2 or min(map(len, changes)) < FEWEST_CHANGES:
        return None
    return Enlargement(*((np.arange(shape[axis]) + -changes[axis][0] % zoom) // zoom for axis in (0, 1)))
