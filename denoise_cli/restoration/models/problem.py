"""What a model is given, and what it makes of it: a sequence of objectives."""

from typing import NamedTuple, Protocol

import numpy as np

from denoise_cli.optimize.objective import Objective
from denoise_cli.restoration.models.fill import smooth_fill
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array


class Problem(NamedTuple):
    """One tile. Arrays are (channels, height, width), on the scale of 0 to 255."""

    planes: Array
    mask: Array
    covariance: Array
    density: float
    settings: Restoration
    max_window: int
    seamless: Array | None = None
    """For an atlas: (height, width), false where a stencil would reach into the next patch."""
    trust: Array | None = None
    """Where above 0, `planes` holds a target. The objective then gains trust * h * (u - target)^2 / 2, with h
    the model's own stiffness there."""
    has_close_targets: bool = False
    """Whether they come from other frames, and leave the model little to do."""

    def guessed_share(self) -> Array:
        """For each pixel, from 0 if all its samples are known to 1 if none is known or has a target."""
        if self.trust is None:
            guessed = self.mask.sum(axis=0, dtype=np.uint8)
        else:
            guessed = (self.mask / (1 + self.trust)).sum(axis=0)
        return np.asarray(guessed * np.float32(1 / len(self.mask)))

    def targeted_share(self, least: float = 0) -> float:
        """Of the masked samples, the share that have a target with more than this trust."""
        if self.trust is None:
            return 0
        return float(np.count_nonzero(self.trust > least) / np.count_nonzero(self.mask))

    def lost(self) -> Array:
        """The samples that have neither a value nor a target."""
        return self.mask if self.trust is None else self.mask & (self.trust == 0)

    def start(self) -> Array:
        """Targets where there are any, and elsewhere a smooth fill."""
        lost = self.lost()
        return smooth_fill(self.planes, lost, self.density) if lost.any() else self.planes.copy()


class ImageObjective(Objective, Protocol):
    def image(self, x: Array) -> Array:
        """The planes, with the unknowns at x."""

    def accept(self, x: Array) -> Array:
        """Like `image`, and the next round starts there."""


class Round(NamedTuple):
    """A round's result sets the weights of the next."""

    name: str
    stage: int
    """Tiles may skip rounds. Their logs are merged in the order of stage, then of name."""
    objective: ImageObjective
    tol: float
    share_before: float = 0
    """Of the tile's work, if the model is slow enough to say."""
