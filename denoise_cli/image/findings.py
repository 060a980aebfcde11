"""The one thing that passes from detection to restoration."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.arrays import Array

GRADE_SHIFT = 19
"""A grade is the exponent of a float32 and the first four bits of its fraction: sixteen to each doubling."""
LEAST_BITS = int(np.float32(2**-9).view(np.int32))
"""Of the trust that counts as none. The highest grade is then 124."""


def graded(trust: Array | float) -> Array:
    """One byte for each trust, in the same order. A photograph has too many samples for a float each."""
    bits = np.asarray(trust, np.float32).view(np.int32) - (LEAST_BITS - (1 << GRADE_SHIFT - 1))
    return np.asarray((bits >> GRADE_SHIFT).clip(0, 255), np.uint8)


def trust_of(grades: Array) -> Array:
    return np.asarray(((grades.astype(np.int32) << GRADE_SHIFT) + LEAST_BITS).view(np.float32) * (grades > 0))


class Anchor(NamedTuple):
    """What flagged samples still say about their true values. Both arrays are shaped like the image."""

    target: Array
    """In the image's units."""
    grades: Array
    """Of the trust: the weight of the target against the model's own opinion. 0 is none, and 1 is as much."""

    @classmethod
    def of(cls, image: Array) -> "Anchor":
        """The image's own values as floats, with no trust in any."""
        # Half precision resolves an eighth of an 8-bit level, and halves a large photograph's memory.
        kind = np.float16 if image.dtype.itemsize == 1 else np.result_type(image.dtype, np.float32)
        return cls(image.astype(kind), np.zeros(image.shape, np.uint8))


class Suspicions(NamedTuple):
    """What the classifier of `auto` makes of a frame."""

    odds: Mapping[str, float]
    """Their logarithm, for each kind of damage."""
    repaired: tuple[str, ...]
    """The kinds that it is sure enough of to repair."""
    centres: Callable[[int, int, str | None], list[tuple[float, float]]]
    """For so many tiles of a side: the likeliest places of one damage or of any, as shares of the frame."""


class Findings(NamedTuple):
    mask: Array
    """Shaped like the image: true at the samples to restore."""
    noise: str | None = None
    """The kind of noise that was found, as a detector's name; several are joined by commas."""
    description: str = ""
    """The same in words, for people."""
    anchor: Anchor | None = None
    seen: tuple[str, ...] = ()
    """What else was seen and left alone, as `detection/advice.py` names it."""
    suspicions: Suspicions | None = None
    on_film: Array | None = None
    """The flagged samples that get grain by default, if others do not."""
    doubtful: Array | None = None
    """In a sequence: the flagged samples that the neighbouring frames may show to be scenery."""
