"""The edge model: each sample should equal a weighted mean of its neighbours, with weights fitted locally."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import blur, cell_sums
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import STEERED, pairs
from denoise_cli.optimize.loop import minimize
from denoise_cli.optimize.solvers import DEFAULT_SOLVER, SOLVERS
from denoise_cli.restoration.models.colour import local_metric, whole_pixel_mixing
from denoise_cli.restoration.models.problem import Problem, Round
from denoise_cli.restoration.models.quadratic import INTERIOR, Canvas, Energy, QuadraticObjective
from denoise_cli.runtime.arrays import Array, enlarge

PILOT_STAGE, EDGE_STAGE = 0, 1
PILOT_TOL = 0.1
ANCHORED_TOLERANCES: tuple[float, ...] = (0.1, 0.05)
"""Targets are a good enough start to fit the weights to at once."""
TRUSTED_TOLERANCES = (0.1,)
"""If most targets are trusted, as after JPEG, a second round gains nothing in colour, and 0.1 dB in grey."""
TRUSTED, MOSTLY_TRUSTED = 0.2, 0.75
"""The trust from which a target counts as such, and the share of the samples that must have one."""
COARSE_FROM = 0.89
"""From this density a grey picture has little detail that half its size cannot hold, so it starts there."""
COARSE_TOL, COARSE_ITERATIONS = 0.15, 100
AFTER_COARSE_TOLERANCES = (0.2, 0.15)
"""For noise all over the picture. In a hole the rim makes most of the gradient, so these stop too soon."""
GREY_TOLERANCES = {0.2: (0.15, 0.055), 0.6: (0.15, 0.065), 0.8: (0.13, 0.13, 0.13), math.inf: (0.1, 0.065)}
"""By the density below which they apply."""
GUESSED_TRUST = 0.25
"""The weight of a restored sample, against a known one, in the fit. More lets a first guess confirm
itself."""
RIDGE_SHARE, RIDGE_FLOOR = 0.2, 2.0
"""How the pull towards the prior grows with roughness, and its least value, which keeps flat cells
solvable."""
STIFFNESS_SIGMA = 0.6
"""About how far, in cells, a sample's neighbours lie. It affects only the number of iterations."""
SEAM_WEIGHT = np.float32(1e-9)


class Tuning(NamedTuple):
    """The fitted constants. The denser the noise, the wider and warier the fit."""

    directions: int
    """Eight follow edges at finer angles; six include the second neighbours, which sparse noise leaves
    intact."""
    bend_share: float
    """How much curvature counts as variation, beside slope. It finds thin lines, but guesses have it too."""
    slope_sigma: float
    """Over how many cells an edge's direction is pooled: steadier against more local."""
    bend_sigma: float
    """The same for the least-squares fit."""
    variation_floor: float
    """Variation below this favours no direction. Less follows faint edges, and grain as well."""
    ridge: float
    """The pull of the fit towards the directions of least variation. Less fits texture, and guesses too."""
    doubt: float
    """The share of the weight that is spread evenly, since few samples leave a direction in doubt."""
    smoothing: float
    """How far an unknown moves its neighbours with it. It affects only the number of iterations."""
    grey_tolerances: tuple[float, ...]
    """One for each round. Early rounds only have to be good enough to fit weights to."""
    colour_tolerances: tuple[float, ...]


def tuning_for(density: float) -> Tuning:
    return Tuning(
        directions=6 if density < 0.3 else 8,
        bend_share=max(0.5 - 0.75 * density**4, 0),
        slope_sigma=0.55 + 1.9 * density**3,
        bend_sigma=0.65 + 2 * density,
        variation_floor=15 + 150 * (1 - density) ** 2,
        ridge=0.06 * 400**density,
        doubt=max(0.25 * (density - 0.6), 0),
        smoothing=4.5 * density**1.5 if density > 0.2 else 0,
        grey_tolerances=next(row for limit, row in GREY_TOLERANCES.items() if density < limit),
        colour_tolerances=(0.035,) if density < 0.4 else (0.15, 0.055) if density < 0.8 else (0.2, 0.08),
    )


@dataclass(frozen=True)
class EdgeEnergy:
    weights: Array
    metric: Array

    def __call__(self, grid: Array, gradient: Array) -> float:
        return kernels.edge(grid, self.weights, self.metric, gradient)

    curvature = __call__

    def diagonal(self) -> Array:
        """An estimate of the Hessian's, for each channel and cell."""
        channels = round(len(self.metric) ** 0.5)
        own = self.metric[:: channels + 1]
        from_neighbours = own * np.einsum("kyx,kyx->yx", self.weights, self.weights)
        return np.asarray(own + blur(from_neighbours, STIFFNESS_SIGMA) / 2)

    def stiffness(self, canvas: Canvas) -> Array:
        return np.asarray(self.diagonal().take(canvas.cell))


class EdgeModel:
    """A problem's canvas, and the energies fitted to it as it improves."""

    def __init__(self, problem: Problem) -> None:
        _, mask, self.covariance, density, *_ = problem
        self._is_anchored = problem.targeted_share() > 0.5
        self._solves_once = problem.has_close_targets or (
            len(mask) > 1 and problem.targeted_share(TRUSTED) > MOSTLY_TRUSTED
        )
        self._seamless = seamless = problem.seamless
        # The patches of an atlas are sparse, whatever the rest of the image is.
        self.density = density if seamless is None else 0
        self._tuning = tuning_for(self.density)
        self._smoothing = self._tuning.smoothing if problem.trust is None else 0
        is_coarse = self.density >= COARSE_FROM and len(mask) == 1
        start = _coarse_start(problem) if is_coarse else problem.start()
        if is_coarse and 2 * np.count_nonzero(mask) > mask.size:
            self._tuning = self._tuning._replace(grey_tolerances=AFTER_COARSE_TOLERANCES)
        # Nothing at a seam counts, and nothing there moves.
        self.canvas = Canvas(start, mask if seamless is None else mask & seamless, problem.trust)
        self._trust = 1 - problem.guessed_share() * np.float32(1 - GUESSED_TRUST)
        if seamless is not None:
            self._trust *= seamless

    def rounds(self) -> Iterator[Round]:
        is_colour = len(self.covariance) > 1
        if self._is_anchored:
            tolerances = TRUSTED_TOLERANCES if self._solves_once else ANCHORED_TOLERANCES
        elif is_colour:
            yield self.round("pilot", PILOT_STAGE, self._pilot_energy(), PILOT_TOL)
            tolerances = self._tuning.colour_tolerances
        else:
            tolerances = self._tuning.grey_tolerances
        for number, tol in enumerate(tolerances, start=1):
            yield self.round(f"edge {number}", EDGE_STAGE, self.steered_energy(), tol)

    def round(self, name: str, stage: int, energy: Energy, tol: float) -> Round:
        mixing = whole_pixel_mixing(self.covariance)
        return Round(name, stage, QuadraticObjective(self.canvas, energy, mixing, self._smoothing), tol)

    def _energy(self, weights: Array, metric: Array) -> EdgeEnergy:
        if self._seamless is not None:
            metric = metric * np.where(self._seamless[::2, ::2], 1, SEAM_WEIGHT)
        return EdgeEnergy(weights, metric)

    def _pilot_energy(self) -> EdgeEnergy:
        """The squared Laplacian: no direction is favoured, and only the channels are coupled."""
        precision, cells = (
            np.linalg.inv(self.covariance).astype(np.float32).reshape(-1, 1, 1),
            self.canvas.cells,
        )
        return self._energy(np.full((2, *cells), 0.5, np.float32), precision * np.ones(cells, np.float32))

    def steered_energy(self) -> EdgeEnergy:
        """With the weights fitted to the canvas as it stands."""
        tuning, channels, (rows, columns) = self._tuning, len(self.covariance), self.canvas.cells
        slopes = np.empty((STEERED[tuning.directions] + 1, rows, columns), np.float32)
        bends = np.empty((len(pairs(tuning.directions)) + 1, (rows + 1) // 2, (columns + 1) // 2), np.float32)
        colours = np.empty((len(pairs(channels)) if channels > 1 else 0, rows, columns), np.float32)
        kernels.moments(self.canvas.grid, self._trust, tuning.bend_share, slopes, bends, colours)
        blur(slopes, tuning.slope_sigma)
        blur(bends, tuning.bend_sigma)

        weights = np.empty((tuning.directions, rows, columns), np.float32)
        roughness = np.empty((rows, columns), np.float32)
        kernels.steer(
            slopes, bends, tuning.variation_floor, tuning.ridge, RIDGE_SHARE, RIDGE_FLOOR, weights, roughness
        )
        if tuning.doubt:
            weights *= 1 - tuning.doubt
            weights[:4] += tuning.doubt / 4
        # A residual counts for less where the image is rough anyway.
        metric = (1 / roughness)[None]
        if channels > 1:
            metric = metric * local_metric(colours, self.covariance, self.density)
        return self._energy(weights, metric)


def innovations(problem: Problem) -> Array:
    """How far each sample lies from what the model would make of it, if all the others were known."""
    model = EdgeModel(problem)
    energy, canvas = model.steered_energy(), model.canvas
    energy(canvas.grid, canvas.gradient)
    return np.asarray(canvas.gradient[INTERIOR] / enlarge(energy.diagonal(), 2, *problem.mask.shape[1:]))


def _coarse_start(problem: Problem) -> Array:
    """The picture restored at half its size, and enlarged. It is the same whichever solver is chosen."""
    known = ~problem.lost()
    counts = cell_sums(known, 2)
    means = cell_sums(np.where(known, problem.planes, 0), 2) / np.maximum(counts, 1)
    model = EdgeModel(
        problem._replace(planes=means, mask=counts == 0, density=problem.density**4, trust=None)
    )
    objective = model.round("", EDGE_STAGE, model.steered_energy(), COARSE_TOL).objective
    point, *_ = minimize(objective, SOLVERS[DEFAULT_SOLVER], tol=COARSE_TOL, max_iter=COARSE_ITERATIONS)
    height, width = known.shape[1:]
    padded = np.pad(objective.image(point.x), ((0, 0), (1, 1), (1, 1)), "edge")
    enlarged = np.ascontiguousarray(enlarge(padded, 2, height + 3, width + 3))
    # After doubling, these taps interpolate linearly.
    kernels.blur(enlarged, np.array([0.5, 0.25], np.float32))
    return np.where(known, problem.planes, enlarged[:, 2:-1, 2:-1])


def rounds(problem: Problem) -> Iterator[Round]:
    return EdgeModel(problem).rounds()
