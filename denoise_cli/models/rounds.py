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

CLASSIC_TOL = 0.002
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
        return [0.035] if density < 0.4 else [0.15, 0.045]
    if 0.6 < density < 0.8:
        return [0.1, 0.1, 0.08]
    return [0.15, 0.055] if density <= 0.6 else [0.08, 0.04]


def _trust(mask: Array) -> Array:
    return np.asarray(1 - mask.sum(axis=0, dtype=np.uint8) * np.float32((1 - GUESSED_TRUST) / len(mask)))


def _round(
    name: str, canvas: Canvas, energy: EdgeEnergy | TextureEnergy, covariance: Array, tol: float
) -> Round:
    return Round(
        name, QuadraticObjective(canvas, energy, energy.stiffness(), whole_pixel_mixing(covariance)), tol
    )


def edge_rounds(start: Array, mask: Array, covariance: Array, density: float, model: str) -> Iterator[Round]:
    """The rounds of `edge` or `texture`, or the one of `sketch`, which detectors use for predictions."""
    canvas, trust = Canvas(start, mask), _trust(mask)
    if len(start) > 1:
        yield _round("pilot", canvas, pilot_energy(canvas, covariance), covariance, 0.1)
    for number, tol in enumerate(_edge_tolerances(model, density, len(start)), start=1):
        yield _round(
            f"edge {number}", canvas, steered_energy(canvas, trust, covariance, density), covariance, tol
        )
    for number in range(1, 3 + (density > 0.2)) if model == "texture" else ():
        energy = TextureEnergy(
            canvas, steered_energy(canvas, trust, covariance, density), covariance, density
        )
        yield _round(f"texture {number}", canvas, energy, covariance, 0.1 + 0.15 * density**2)


def packed_rounds(start: Array, mask: Array, seamless: Array, covariance: Array) -> Iterator[Round]:
    """The rounds of `edge` on an atlas of patches. Nothing at a seam counts, and nothing there moves."""
    canvas, trust = Canvas(start, mask & seamless), _trust(mask) * seamless

    def without_seams(energy: EdgeEnergy) -> EdgeEnergy:
        return EdgeEnergy(energy.weights, energy.metric * np.where(seamless[::2, ::2], 1, np.float32(1e-9)))

    if len(start) > 1:
        yield _round("pilot", canvas, without_seams(pilot_energy(canvas, covariance)), covariance, 0.1)
    for number, tol in enumerate(_edge_tolerances("edge", 0, len(start)), start=1):
        energy = without_seams(steered_energy(canvas, trust, covariance, 0))
        yield _round(f"edge {number}", canvas, energy, covariance, tol)
