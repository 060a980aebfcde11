"""The fitted constants of the patches model. `python -m training.patches PHOTOS` refits them."""

from typing import Any, NamedTuple

import numpy as np

from denoise_cli.kernels.layout import WIDE

SHAPES = {
    sum(rows): rows
    for rows in (
        (4, 4, 4, 4),
        (3, 5, 5, 5, 3),
        (4, 6, 6, 6, 6, 4),
        (5, 7, 7, 7, 7, 7, 5),
        (4, 6, 8, 8, 8, 8, 6, 4),
        (8, 8, 8, 8, 8, 8, 8, 8),
    )
}
"""The lengths of a patch's rows, by its number of pixels. Corners cost as much, and tell less."""


class Tuning(NamedTuple):
    pixels: int
    """In a patch. Dense noise needs more, to leave some that are known."""
    members: int
    """Patches in a group. More steady the covariance, and are less alike."""
    scored: int
    """How many of the nearest count in the energy."""
    rounds: int
    first_spacing: int
    last_spacing: int
    """Of the reference patches. The early rounds are rough anyway, so they can have fewer."""
    first_ridge: float
    last_ridge: float
    """The weight of the prior in each covariance. Much lets guesses move; little keeps fine detail."""
    least_ridge: float
    """Added to that. It keeps a group from taking grain for a pattern."""
    ridge_growth: float
    strength_growth: float
    """The powers of a group's spread by which its ridge and its weight grow."""
    smooth_share: float
    """Of the prior, against grain."""
    colour_share: float
    """How far the prior's channels vary together as the picture's do."""
    turned_share: float
    """The weight of the members after a half turn, under which edges and textures are much the same."""
    chance_ratio: float
    """Matches this far off, as a share of the local contrast, are no better than chance would find."""
    guessed_trust: float
    """The weight of a restored pixel in matching, against a known one. More lets a guess confirm itself."""
    nearness: float
    """The share by which a patch counts as less alike for each pixel that it lies away."""
    guide_sigma: float
    """The blur of the picture in which patches are matched."""
    tol: float

    def schedule(self) -> tuple[list[int], list[float]]:
        """The rounds' spacings, and their ridges."""
        spacings = np.linspace(self.first_spacing, self.last_spacing, self.rounds).round().astype(int)
        ridges = np.geomspace(self.first_ridge, self.last_ridge, self.rounds)
        return spacings.tolist(), ridges.tolist()


DENSITIES = (0.01, 0.1, 0.5, 0.9)
GREY: dict[str, tuple[float, ...]] = {
    "pixels": (32, 32, 32, 45),
    "members": (40, 40, 40, 64),
    "scored": (16, 16, 16, 16),
    "rounds": (4, 4, 9, 10),
    "first_spacing": (4, 5, 7, 10),
    "last_spacing": (3, 4, 5, 7),
    "first_ridge": (0.3, 0.3, 3, 8.5),
    "last_ridge": (0.1, 0.1, 0.12, 5),
    "least_ridge": (0.1, 0.1, 0.15, 0.3),
    "ridge_growth": (0.4, 0.4, 0.8, 2.8),
    "strength_growth": (0, 0, 0.4, 1.2),
    "smooth_share": (2, 2, 3, 0.12),
    "colour_share": (0, 0, 0, 0),
    "turned_share": (0.2, 0.2, 0.1, 0.075),
    "chance_ratio": (0.6, 0.6, 0.65, 1),
    "guessed_trust": (0.15, 0.15, 0.2, 0.05),
    "nearness": (0.01, 0.01, 0.01, 0.004),
    "guide_sigma": (0.3, 0.3, 0.45, 0.5),
    "tol": (0.1, 0.1, 0.1, 0.067),
}
COLOUR: dict[str, tuple[float, ...]] = {
    "pixels": (16, 16, 32, 32),
    "members": (80, 80, 96, 80),
    "scored": (16, 16, 16, 8),
    "rounds": (4, 4, 7, 6),
    "first_spacing": (4, 6, 8, 8),
    "last_spacing": (3, 4, 5, 6),
    "first_ridge": (0.1, 0.1, 2.4, 8),
    "last_ridge": (0.05, 0.05, 0.2, 2),
    "least_ridge": (0.025, 0.025, 0.1, 0.3),
    "ridge_growth": (0.8, 0.8, 1.2, 2.4),
    "strength_growth": (0, 0, 0, 0.8),
    "smooth_share": (2, 2, 2, 0.5),
    "colour_share": (2, 2, 1.5, 1),
    "turned_share": (0.1, 0.1, 0.4, 0.4),
    "chance_ratio": (0.7, 0.7, 0.85, 1),
    "guessed_trust": (0.6, 0.6, 0.2, 0.05),
    "nearness": (0.02, 0.02, 0.01, 0.002),
    "guide_sigma": (0.3, 0.3, 0.42, 0.5),
    "tol": (0.1, 0.1, 0.1, 0.1),
}
"""Each constant at each of those densities."""


class TargetTuning(NamedTuple):
    """For inexact noise, whose samples have targets. Groups fit their errors as readily as the picture."""

    trust_share: float
    """Of the trust in the targets. It is relative to a model's stiffness, and this model is stiffer."""
    ridge: float
    """Added to every group's."""


WITH_TARGETS = {1: TargetTuning(0.6, 1.5), 3: TargetTuning(0.15, 1.5)}
"""By channels."""


def tuning_for(density: float, channels: int) -> Tuning:
    table = GREY if channels == 1 else COLOUR
    values: dict[str, Any] = {name: float(np.interp(density, DENSITIES, row)) for name, row in table.items()}
    for name in ("first_ridge", "last_ridge"):
        values[name] = float(np.exp(np.interp(density, DENSITIES, np.log(table[name]))))
    for name in ("rounds", "first_spacing", "last_spacing"):
        values[name] = round(values[name])
    for name in ("members", "scored"):
        values[name] = WIDE * round(values[name] / WIDE)
    values["pixels"] = min(SHAPES, key=lambda pixels: abs(pixels - values["pixels"]))
    return Tuning(**values)
