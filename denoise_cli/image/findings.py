"""The one thing that passes from detection to restoration."""

from typing import NamedTuple

import numpy as np

from denoise_cli.runtime.arrays import Array


class Anchor(NamedTuple):
    """What flagged samples still say about their true values. Both arrays are shaped like the image."""

    target: Array
    """Floats, in the image's units."""
    trust: Array
    """The weight of the target against the model's own opinion: 0 is none, and 1 is as much."""

    @classmethod
    def of(cls, image: Array) -> "Anchor":
        """The image's own values, with no trust in any."""
        # Half precision resolves an eighth of an 8-bit level, and halves a large photograph's memory.
        kind = np.float16 if image.dtype.itemsize == 1 else np.result_type(image.dtype, np.float32)
        return cls(image.astype(kind), np.zeros(image.shape, np.float16))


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
