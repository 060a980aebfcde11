"""The edge model: each sample should equal a weighted mean of its neighbours, with weights fitted locally."""

from dataclasses import dataclass

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.filters import blur
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import STEERED, pairs
from denoise_cli.models.colour import local_metric
from denoise_cli.models.quadratic import Canvas


@dataclass(frozen=True)
class EdgeEnergy:
    weights: Array
    metric: Array

    def __call__(self, grid: Array, gradient: Array) -> float:
        return kernels.edge(grid, self.weights, self.metric, gradient)

    def stiffness(self) -> Array:
        """The Hessian's diagonal, for each channel and cell."""
        channels = round(len(self.metric) ** 0.5)
        own = self.metric[:: channels + 1]
        from_neighbours = own * np.einsum("kyx,kyx->yx", self.weights, self.weights)
        return np.asarray(own + blur(from_neighbours, 0.6) / 2)


def pilot_energy(canvas: Canvas, covariance: Array) -> EdgeEnergy:
    """The squared Laplacian: no direction is favoured, and only the channels are coupled."""
    precision = np.linalg.inv(covariance).astype(np.float32).reshape(-1, 1, 1)
    return EdgeEnergy(
        np.full((2, *canvas.cells), 0.5, np.float32), precision * np.ones(canvas.cells, np.float32)
    )


def steered_energy(canvas: Canvas, trust: Array, covariance: Array, density: float) -> EdgeEnergy:
    """Fit the weights to the canvas as it stands. The denser the noise, the wider and warier the fit."""
    directions = 6 if density < 0.3 else 8
    channels, (rows, columns) = len(covariance), canvas.cells
    slopes = np.empty((STEERED[directions] + 1, rows, columns), np.float32)
    bends = np.empty((len(pairs(directions)) + 1, (rows + 1) // 2, (columns + 1) // 2), np.float32)
    colours = np.empty((len(pairs(channels)) if channels > 1 else 0, rows, columns), np.float32)
    kernels.moments(canvas.grid, trust, max(0.5 - 0.75 * density**4, 0), slopes, bends, colours)
    blur(slopes, 0.55 + 1.9 * density**3)
    blur(bends, 0.65 + 2 * density)

    weights = np.empty((directions, rows, columns), np.float32)
    roughness = np.empty((rows, columns), np.float32)
    floor, ridge = 15 + 150 * (1 - density) ** 2, 0.06 * 400**density
    kernels.steer(slopes, bends, floor, ridge, 0.2, 2.0, weights, roughness)
    if density > 0.6:
        # So few samples leave an edge's direction in doubt: spread some weight evenly.
        doubt = 0.25 * (density - 0.6)
        weights *= 1 - doubt
        weights[:4] += doubt / 4
    # A residual counts for less where the image is rough anyway.
    metric = (1 / roughness)[None]
    if channels > 1:
        metric = metric * local_metric(colours, covariance, density)
    return EdgeEnergy(weights, metric)
