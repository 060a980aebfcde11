"""Each model as a sequence of objectives. A round's result sets the weights of the next."""

from collections.abc import Iterator
from typing import NamedTuple, Protocol

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.models.colour import whole_pixel_mixing
from denoise_cli.models.edge import EdgeEnergy, pilot_energy, steered_energy
from denoise_cli.models.quadratic import Canvas, QuadraticObjective
from denoise_cli.models.texture import TextureEnergy
from denoise_cli.optimize.objective import Objective

CLASSIC_TOL = 0.005
GUESSED_TRUST = 0.25
"""The weight of a restored sample, against a known one, when the weights are fitted."""


class ImageObjective(Objective, Protocol):
    def image(self, x: Array) -> Array:
        """The planes, with the unknowns at x."""

    def accept(self, x: Array) -> Array:
        """Like `image`, and the next round starts there."""


class Round(NamedTuple):
    name: str
    objective: ImageObjective
    tol: float


def _edge_tolerances(model: str, density: float, channels: int) -> list[float]:
    """One entry a round. Early rounds only have to be good enough to fit weights to."""
    if model == "sketch":
        return [0.15]
    if channels > 1:
        return [0.05] if density < 0.4 else [0.15, 0.07]
    if 0.6 < density < 0.8:
        return [0.1, 0.1, 0.08]
    return [0.15, 0.04] if density <= 0.6 else [0.08, 0.05]


def edge_rounds(start: Array, mask: Array, covariance: Array, density: float, model: str) -> Iterator[Round]:
    """The rounds of `edge` or `texture`, or the one of `sketch`, which detectors use for predictions."""
    canvas, mixing = Canvas(start, mask), whole_pixel_mixing(covariance)
    trust = 1 - mask.sum(axis=0, dtype=np.uint8) * np.float32((1 - GUESSED_TRUST) / len(mask))

    def minimising(name: str, energy: EdgeEnergy | TextureEnergy, tol: float) -> Round:
        return Round(name, QuadraticObjective(canvas, energy, energy.stiffness(), mixing), tol)

    if len(start) > 1:
        yield minimising("pilot", pilot_energy(canvas, covariance), 0.1)
    for number, tol in enumerate(_edge_tolerances(model, density, len(start)), start=1):
        edge = steered_energy(canvas, trust, covariance, density)
        yield minimising(f"edge {number}", edge, tol)
    for number in range(1, 3 + round(3 * density)) if model == "texture" else ():
        edge = steered_energy(canvas, trust, covariance, density)
        yield minimising(f"texture {number}", TextureEnergy(canvas, edge, covariance, density), 0.1)
