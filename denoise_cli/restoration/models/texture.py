"""The texture model: the edge energy, plus a cost on the frequencies that each neighbourhood lacks."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import ABREAST, BINS, BLOCK, HOP, MARGIN
from denoise_cli.restoration.models.edge import EDGE_STAGE, EdgeEnergy, EdgeModel
from denoise_cli.restoration.models.problem import Problem, Round
from denoise_cli.restoration.models.quadratic import Canvas
from denoise_cli.runtime.arrays import Array, enlarge

TEXTURE_STAGE = EDGE_STAGE + 1
OVERHANG = (BLOCK - HOP) // 2
WEAK_AXIS_BORROWING, WEAK_AXIS_FLOOR = 0.1, 0.3
"""Weak colour axes borrow power from the strongest, and have a lower floor. Less ties the channels
tighter."""
PIVOT_POWER = 30
"""The power whose cost stays the same whatever the exponent."""


class Tuning(NamedTuple):
    """The fitted constants."""

    window_power: float
    """A narrower window is more local; a wider one resolves frequencies, which dense noise needs."""
    power_floor: float
    """Below this a frequency counts as absent. Less is sharper, and invents more pattern."""
    exponent: float
    """How steeply weak frequencies cost more. Less puts less faith in the present spectrum."""
    strength: float
    """The weight against the edge energy: periodic detail against clean edges."""
    rounds: int
    tol: float


def tuning_for(density: float) -> Tuning:
    return Tuning(
        window_power=2.6 - 1.3 * density,
        power_floor=3 + 25 * density**2,
        exponent=1.02 - 0.28 * density,
        strength=0.35 - 0.25 * density**2,
        rounds=3 if density > 0.2 else 2,
        tol=0.1 + 0.15 * density**2,
    )


def _window(power: float) -> Array:
    profile = np.sin(np.pi * (np.arange(BLOCK) + 0.5) / BLOCK) ** power
    return np.asarray(np.outer(profile, profile) / (profile**2).sum(), np.float32)


def _mirrored(length: int, blocks: int) -> Array:
    """Grid indices for a line of blocks, the first centred on the first HOP samples."""
    inside = np.arange(MARGIN, MARGIN + length, dtype=np.int32)
    return np.pad(inside, (OVERHANG, blocks * HOP - length + OVERHANG), "symmetric")


def _smooth_between_blocks(power: Array) -> None:
    """Weights of 1, 2, 1 down and across."""
    # On planes of one row the blur runs across only, and halves the values.
    kernels.blur(power.reshape(-1, 1, power.shape[2]), np.array([0.5, 0.25], np.float32))
    power[..., [0, -1]] *= 4 / 3
    above = power[0].copy()
    for place, row in enumerate(power):
        beside, above = above + power[min(place + 1, len(power) - 1)], row.copy()
        row += beside / 2


class TextureEnergy:
    """Each frequency of each block costs the inverse of its present power there."""

    def __init__(self, canvas: Canvas, edge: EdgeEnergy, covariance: Array, tuning: Tuning) -> None:
        channels, height, width = canvas.planes.shape
        down, across = -(-height // HOP), -(-width // HOP)
        padded = -(-across // ABREAST) * ABREAST
        self._edge = edge
        self._blocks = (_mirrored(height, down), _mirrored(width, padded), _window(tuning.window_power))
        # Channels are turned to their principal axes, the strongest last.
        variances, axes = np.linalg.eigh(covariance)
        self._basis = axes.T.astype(np.float32)

        self._weights = np.empty((channels, down, BINS, padded), np.float32)
        for plane, power in zip(self._rotated(canvas.grid, self._basis), self._weights, strict=True):
            kernels.block_power(plane, *self._blocks, power)
            _smooth_between_blocks(power)
        floor, exponent = tuning.power_floor, tuning.exponent
        for power, variance in zip(self._weights[:-1], variances, strict=False):
            power += (
                self._weights[-1] * np.float32(WEAK_AXIS_BORROWING * variance / variances[-1])
                + WEAK_AXIS_FLOOR * floor
            )
        self._weights[-1] += floor
        self._weights **= np.float32(-exponent)
        self._weights *= tuning.strength * PIVOT_POWER ** (exponent - 1) * HOP**2 / BLOCK**2
        self._weights[..., across:] = 0

    @staticmethod
    def _rotated(planes: Array, basis: Array) -> Array:
        return planes if len(planes) == 1 else np.einsum("ce,eyx->cyx", basis, planes)

    def __call__(self, grid: Array, gradient: Array) -> float:
        value = self._edge(grid, gradient)
        planes = self._rotated(grid, self._basis)
        sums = gradient if len(grid) == 1 else np.zeros_like(gradient)
        for plane, weights, out in zip(planes, self._weights, sums, strict=True):
            value += kernels.texture(plane, *self._blocks, weights, out)
        if sums is not gradient:
            gradient += self._rotated(sums, self._basis.T)
        return value

    curvature = __call__

    def stiffness(self, canvas: Canvas) -> Array:
        by_axis = self._weights.mean(axis=2) * (BLOCK**2 / HOP**2)
        by_channel = self._rotated(by_axis, self._basis.T**2)
        return np.asarray(
            self._edge.stiffness(canvas) + enlarge(by_channel, HOP // 2, *canvas.cells).take(canvas.cell)
        )


def later_rounds(model: EdgeModel) -> Iterator[Round]:
    """Those that follow the edge model's."""
    tuning = tuning_for(model.density)
    for number in range(1, tuning.rounds + 1):
        energy = TextureEnergy(model.canvas, model.steered_energy(), model.covariance, tuning)
        yield model.round(f"texture {number}", TEXTURE_STAGE, energy, tuning.tol)


def rounds(problem: Problem) -> Iterator[Round]:
    model = EdgeModel(problem)
    yield from model.rounds()
    yield from later_rounds(model)
