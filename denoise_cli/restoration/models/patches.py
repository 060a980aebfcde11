"""The patches model: each patch should be likely under a Gaussian fitted to the patches most like it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from denoise_cli.image.filters import blur, local_mean
from denoise_cli.kernels.active import kernels
from denoise_cli.kernels.layout import GRADES, REACH, WIDE
from denoise_cli.restoration.models import texture
from denoise_cli.restoration.models.edge import EdgeEnergy, EdgeModel
from denoise_cli.restoration.models.patch_tuning import SHAPES, WITH_TARGETS, Tuning, tuning_for
from denoise_cli.restoration.models.problem import Problem, Round
from denoise_cli.restoration.models.quadratic import Canvas
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.tuning import tried_or

PATCH_STAGE = texture.TEXTURE_STAGE + 1
TEXTURE_FROM = 0.03
"""From this density a poor guess at a fine pattern can confirm itself, so `texture` makes the first."""
LEAST_SIDE = 20
"""A thinner tile has too few patches to fill a group."""
MOST_VALUES = 48_000_000
"""In one tile's matrices. It bounds the memory of a tile that has grown to get past a wide hole."""
LATTICE_SHIFTS = (0.7549, 0.5698)
"""Down and across, in spacings a round. These two spread any number of rounds evenly (the R2 sequence)."""
GUIDE_STEPS = 4
"""To a grey level. With more, the differences of 64 pixels could overflow 16 bits."""
LEVEL_SHARE = 0.7
"""How much of its mean a patch loses before it is compared. All of it would match shadow with highlight."""
LEAST_DISTANCE = 0.5
"""In grey levels. Added to every distance, it makes the nearer of two equal patches win."""
FLAT_DISTANCE = 1.5
"""In grey levels. Among groups that match better than this, ridge and weight hardly differ."""
TYPICAL_DISTANCE = 3.5
"""In grey levels: that of a group's nearest members, if the group has just the tuning's ridge and weight."""
STRENGTH = 6.0
"""The weight against the edge energy, which matters only where no patch reaches and in wide holes."""
CAUTION = 0.7
"""The most trust in its start that a sample gets where nothing repeats, and groups would only fit grain."""
LEVEL_SIGMA = 2.5
"""In pixels. Contrast is taken against the mean over this distance."""
POOLING_SIGMA = 4.0
"""It is then averaged over this distance, which is about a patch's."""
SMOOTH_LENGTH = 3.0
"""In pixels: the correlation length of the prior's smooth part."""


def _window_sums(plane: Array, shape: Array) -> Array:
    """The sum under `shape`, for each corner at which it fits."""
    (rows, columns), width = np.subtract(plane.shape, shape.shape) + 1, plane.shape[1]
    sums, length = np.zeros(rows * width, plane.dtype), (rows - 1) * width + columns
    for y, x in np.argwhere(shape):
        sums[:length] += plane.ravel()[y * width + x :][:length]
    return sums.reshape(rows, width)[:, :columns]


def _lattice(length: int, spacing: int, shift: float) -> Array:
    """Evenly spaced places, and both ends."""
    places = np.arange(int(shift % 1 * spacing) - spacing, length + spacing, spacing)
    return np.unique(places.clip(0, length - 1))


class Matcher:
    """Chooses the reference patches of each round, and finds the patches most like each."""

    def __init__(self, problem: Problem, shape: Array, tuning: Tuning) -> None:
        self._shape, self._tuning = shape, tuning
        self._holds_noise = _window_sums(np.asarray(problem.mask.any(axis=0)), shape)
        self._grades = np.pad(np.rint((GRADES - 1) * problem.guessed_share()).astype(np.uint8), REACH)
        self._weights = np.linspace(1, tuning.guessed_trust, GRADES, dtype=np.float32)
        radii = np.hypot(*np.indices((2 * REACH, 2 * REACH), np.float32) - REACH)
        self._penalties = (1 + tuning.nearness * radii) / GUIDE_STEPS

    def references(self, spacing: int, number: int, most: int) -> tuple[int, Array]:
        """A round's spacing, widened if it would give too many patches, and the corners of those patches.

        Only patches that hold noise are taken, so that sparse noise costs little.
        """
        rows, columns = (
            _lattice(length, spacing, number * shift)
            for length, shift in zip(self._holds_noise.shape, LATTICE_SHIFTS, strict=True)
        )
        y, x = np.nonzero(self._holds_noise[rows][:, columns])
        if y.size > most:
            return self.references(spacing + 1, number, most)
        return spacing, np.stack([rows[y], columns[x]], axis=1, dtype=np.int32)

    def _guide_and_levels(self, canvas: Canvas) -> tuple[Array, Array]:
        brightness = np.pad(canvas.planes.mean(axis=0).clip(0, 255) * GUIDE_STEPS, WIDE, "edge")
        brightness = blur(brightness[None], self._tuning.guide_sigma)[0, WIDE:-WIDE, WIDE:-WIDE]
        guide = np.rint(brightness).astype(np.uint16)
        levels = _window_sums(guide, self._shape) * np.float32(LEVEL_SHARE / self._shape.sum())
        margins = (REACH, REACH + len(self._shape) - 1)
        return np.pad(guide.view(np.int16), REACH), np.pad(levels.astype(np.int16), margins)

    def groups(self, canvas: Canvas, corners: Array) -> tuple[Array, Array]:
        """Each group's members, and how far off its nearest ones are, in grey levels."""
        members = np.empty((len(corners), self._tuning.members), np.int32)
        distances = np.empty(members.shape, np.float32)
        planes = (*self._guide_and_levels(canvas), self._grades)
        measure = (self._weights, GUIDE_STEPS * LEAST_DISTANCE, self._penalties)
        kernels.match(*planes, self._shape, *measure, corners, canvas.grid.shape[2], members, distances)
        return members, distances[:, 1:WIDE].mean(axis=1) - LEAST_DISTANCE


def _against_contrast(canvas: Canvas, centres: Array, distances: Array) -> Array:
    """For each pixel, how far off the matches around it are, as a share of the local contrast."""
    brightness = canvas.planes.mean(axis=0)
    everywhere, (placed, is_centre) = np.ones_like(brightness), np.zeros((2, *brightness.shape), np.float32)
    placed[*centres.T], is_centre[*centres.T] = distances, 1
    deviations = abs(brightness - local_mean(brightness, everywhere, LEVEL_SIGMA))
    contrast = local_mean(deviations, everywhere, POOLING_SIGMA)
    return np.asarray(local_mean(placed, is_centre, POOLING_SIGMA) / (contrast + 1 / GUIDE_STEPS**2))


def _prior(shape: Array, covariance: Array, tuning: Tuning) -> Array:
    """The covariance that stands in for what a group is too small to show: grain, and smooth shading."""
    pixels, channels = np.argwhere(shape), len(covariance)
    apart, count = np.hypot(*(pixels[:, None] - pixels).T), len(pixels)
    centring = np.eye(count) - 1 / count
    smooth = centring @ np.exp(-apart / SMOOTH_LENGTH) @ centring
    colour = (np.eye(channels) + tuning.colour_share * covariance) / (1 + tuning.colour_share)
    size = channels * count
    prior = np.eye(-(-size // WIDE) * WIDE, dtype=np.float32)
    prior[:size, :size] = np.kron(colour, np.eye(count) + tuning.smooth_share * smooth)
    return prior


@dataclass(frozen=True)
class PatchEnergy:
    """The edge energy, plus the squared Mahalanobis distance of each scored patch from its group's mean."""

    edge: EdgeEnergy
    groups: tuple[Array, Array, int]
    """A patch's shape, each group's members, and how many of those are scored."""
    means: Array
    precisions: Array
    diagonal: Array

    def _from(self, means: Array, grid: Array, gradient: Array) -> float:
        value = self.edge(grid, gradient)
        return value + kernels.score_groups(grid, *self.groups, means, self.precisions, gradient)

    def __call__(self, grid: Array, gradient: Array) -> float:
        return self._from(self.means, grid, gradient)

    def curvature(self, change: Array, gradient: Array) -> float:
        return self._from(self.means[:0], change, gradient)

    def stiffness(self, canvas: Canvas) -> Array:
        return np.asarray(self.edge.stiffness(canvas) + self.diagonal.take(canvas.index))


def rounds(problem: Problem) -> Iterator[Round]:
    if min(problem.mask.shape[1:]) < LEAST_SIDE:
        yield from texture.rounds(problem)
        return
    model, tried = EdgeModel(problem), problem.settings.tunings
    tuning = tried_or(tuning_for(problem.density, len(problem.planes)), tried)
    yield from model.rounds()
    if problem.density >= TEXTURE_FROM:
        yield from texture.later_rounds(model)

    lengths = np.array(SHAPES[tuning.pixels])
    shape = abs(np.arange(len(lengths)) - (len(lengths) - 1) / 2) < lengths[:, None] / 2
    matcher, prior = Matcher(problem, shape, tuning), _prior(shape, problem.covariance, tuning)
    edge, (spacings, ridges) = model.steered_energy(), tuning.schedule()
    with_targets = tried_or(WITH_TARGETS[1 if len(problem.planes) == 1 else 3], tried)
    least_ridge = tuning.least_ridge + with_targets.ridge * problem.targeted_share()
    plan = [
        matcher.references(spacing, number, MOST_VALUES // prior.size)
        for number, spacing in enumerate(spacings)
    ]
    # The rounds share one store, since each is still held while the next is made.
    store = np.empty((max(len(corners) for _, corners in plan), *prior.shape), np.float32)
    for number, ((spacing, corners), ridge) in enumerate(zip(plan, ridges, strict=True)):
        members, distances = matcher.groups(model.canvas, corners)
        spread = (distances + FLAT_DISTANCE) / (TYPICAL_DISTANCE + FLAT_DISTANCE)
        if number == 0:
            ratios = _against_contrast(model.canvas, corners + len(shape) // 2, distances)
            model.canvas.hold(CAUTION * (ratios - tuning.chance_ratio).clip(0, 1), with_targets.trust_share)
        groups, precisions = (shape, members, tuning.scored), store[: len(members)]
        means, diagonal = np.empty(precisions.shape[:2], np.float32), np.zeros_like(model.canvas.grid)
        # A pixel lies in this many scored patches, on average.
        cover = tuning.pixels * tuning.scored / spacing**2
        kernels.fit_groups(
            model.canvas.grid,
            *groups,
            means,
            precisions,
            diagonal,
            prior,
            ridge * spread**tuning.ridge_growth + least_ridge,
            STRENGTH / cover * spread**tuning.strength_growth,
            tuning.turned_share,
        )
        energy = PatchEnergy(edge, groups, means, precisions, diagonal)
        made = model.round(f"patches {number + 1}", PATCH_STAGE + number, energy, tuning.tol)
        yield made._replace(share_before=(number + 0.5) / tuning.rounds)
