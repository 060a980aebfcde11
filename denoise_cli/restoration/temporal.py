"""Targets for the flagged samples, from the frames before and after. Every model is then held to them.

The frame has been restored once on its own. Each neighbour offers a correction to that. It is weighed by how
well the neighbour foretells the known samples nearby, beside how well the edge model does.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.image.filters import FAINT, blur, gaussian_taps, spread
from denoise_cli.image.neighbours import Neighbourhood
from denoise_cli.image.windows import Window
from denoise_cli.restoration.models.edge import innovations
from denoise_cli.restoration.models.problem import Problem
from denoise_cli.restoration.scale import WorkingScale
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.tuning import tried_or

DENSE = 0.2
"""From this share of guessed samples, four neighbours are used. Below it, two nearly always hold each one."""
MOST_TRUST = 100
"""More would change nothing."""


class Tuning(NamedTuple):
    """`make tune` refits these. A neighbour's odds against the frame's own guess are a product of factors."""

    odds: float = 0.025
    """If it foretells as well as the model does, its sample is a guess too, and all around is known."""
    power: float = 1.9
    """Of the ratio of the model's squared error to the neighbour's."""
    known_gain: float = 4.3
    """The logarithm of the factor for a sample that the neighbour has kept."""
    gap_gain: float = 4.8
    """The same where nothing around is known, so that the model's error is far above the measured one."""
    gap_power: float = 1.5
    """Of the share around it that is not known, before that gain."""
    tile_power: float = 0.6
    """As `power`, for the errors of the whole tile. An unrelated frame matches in some places by luck."""
    smear_gain: float = 2.0
    """The logarithm of the factor if the samples have targets already, as after JPEG. Nearly all were then
    smoothed by the model, which makes its own error look small."""
    trust_power: float = 0.6
    """Of one plus the trust in such a target."""
    error_floor: float = 0.05
    """Added to both squared errors. It is about that of rounding."""
    offset_sigma: float = 2.4
    """In pixels: over which a neighbour is brought to the frame's brightness. Less follows more mismatch."""
    error_sigma: float = 2.5
    """The same for pooling errors."""
    guess_share: float = 0.03
    """The weight of a guessed sample in both, against a known one."""
    own_trust: float = 0.2
    """In the frame's own guess. Less leaves more to the model, which now has better samples to go by."""


def _mean_around(values: Array, weights: Array, sigma: float) -> Array:
    """Of all channels together. In a wide hole, it comes from the rim."""
    sums = np.empty((2, *values.shape[1:]), np.float32)
    np.einsum("cyx,cyx->yx", np.broadcast_to(values, weights.shape), weights, out=sums[0])
    weights.sum(axis=0, out=sums[1])
    return spread(sums, sigma)


def _less_offset(difference: Array, weights: Array, sigma: float) -> Array:
    """Each sample less the mean of the others around it."""
    centre = gaussian_taps(sigma)[0] ** 2
    for plane, weight in zip(difference, weights, strict=True):
        sums = np.stack([plane * weight, weight])
        plane -= spread(sums, sigma, centre * sums)
    return difference


def _surprise(problem: Problem, guess: Array) -> Array:
    """What the model would miss each sample by. If whole pixels are struck, no channel can help another."""
    mask = problem.mask
    is_whole = 2 * np.count_nonzero(mask.all(axis=0)) * len(mask) > np.count_nonzero(mask)
    if len(mask) > 1 and (is_whole or not problem.settings.model.adapts):
        guess, mask = guess.mean(axis=0, keepdims=True), mask[:1]
        problem = problem._replace(mask=mask, covariance=np.eye(1, dtype=np.float32))
    # With some trust in each, the model starts from the guesses as they are.
    return innovations(problem._replace(planes=guess, trust=mask * np.float32(FAINT)))


class Guide:
    """The motion is found once for a frame, and each tile then moves the part that it needs."""

    def __init__(self, frames: Neighbourhood, scale: WorkingScale, settings: Restoration) -> None:
        self._own, self._scale = frames.own, scale
        self._tuning = tried_or(Tuning(), settings.tunings)
        self._neighbours = frames.nearest(4 if (frames.own.known[::4] < 255).mean() > DENSE else 2)

    def with_targets(self, problem: Problem, window: Window, channels: list[int]) -> Problem:
        tuning, mask = self._tuning, problem.mask

        def samples(planes: Array) -> Array:
            return self._scale.to_grey(planes[channels])

        def shares(planes: Array) -> Array:
            return np.multiply(planes[channels], np.float32(1 / 255), order="C")

        guess = np.where(mask, samples(self._own.restored[window].transpose(2, 0, 1)), problem.planes)
        trust = np.zeros_like(guess) if problem.trust is None else problem.trust
        known = shares(self._own.known[window].transpose(2, 0, 1))
        dense = blur(known.mean(axis=0, keepdims=True), tuning.error_sigma)
        dense /= blur(np.ones_like(dense), tuning.error_sigma)
        least = tuning.guess_share * dense

        own_error = np.log(
            _mean_around(_surprise(problem, guess) ** 2, known + least, tuning.error_sigma)
            + tuning.error_floor
        )
        base = (
            tuning.power * own_error
            + tuning.gap_gain * (1 - dense).clip(0) ** tuning.gap_power
            + np.float32(np.log(tuning.odds))
        )
        if problem.trust is not None:
            base = (
                base
                + tuning.smear_gain * (trust > 0).astype(np.float32)
                + tuning.trust_power * np.log1p(trust)
            )
        total, correction = np.zeros((2, *guess.shape), np.float32)
        for neighbour in self._neighbours:
            moved = neighbour.moved(
                window, (neighbour.still.restored, samples), (neighbour.still.known, shares)
            )
            values, kept = moved[: len(guess)], moved[len(guess) :].clip(0, 1)
            weights = known * kept * kept + least
            offered = _less_offset(values - guess, weights, tuning.offset_sigma)
            error = np.log(_mean_around(offered**2, weights, tuning.error_sigma) + tuning.error_floor)
            overall = tuning.tile_power * (own_error - error).mean()
            odds = np.exp((base + overall - tuning.power * error + tuning.known_gain * kept).clip(-20, 12))
            total += odds
            correction += odds * offered
        combined = total + trust + tuning.own_trust
        targets = guess + (correction + trust * (problem.planes - guess)) / combined * mask
        return problem._replace(
            planes=targets, trust=combined.clip(max=MOST_TRUST) * mask, has_close_targets=True
        )
