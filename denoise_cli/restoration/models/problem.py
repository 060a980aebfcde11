"""What a model is given, and what it makes of it: a sequence of objectives."""

from typing import NamedTuple, Protocol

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

    def start(self) -> Array:
        """Targets where there are any, and elsewhere a smooth fill."""
        lost = self.mask if self.trust is None else self.mask & (self.trust == 0)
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
