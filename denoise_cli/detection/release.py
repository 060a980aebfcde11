"""Which contexts hold true black or white, and so are released from the mask."""

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.detection.census import CODES, Census, excess, joined

CLEARLY = 16
RULE = 3
SWEEPS = 10
RIDGE = 0.5


def _groups(census: Census, by_channel: bool) -> list[Array]:
    f = census.features
    groups = [joined(f.sides, f.corners, f.line), joined(f.crowd, f.greys), joined(f.tone, f.line == RULE)]
    if by_channel:
        groups.append(joined(f.siblings, f.tone > 3))
    return groups


def holds_saturation(census: Census, rate: float, by_channel: bool) -> bool:
    return any(excess(*census.totals(group), rate).max() > CLEARLY for group in _groups(census, by_channel))


def noisy_contexts(census: Census, rate: float, opposite: float, saturated: float) -> Array:
    """For every code, whether an extreme sample in that context should be flagged.

    `saturated` is the share of the clean image that is black or white. In a photograph one missed
    impulse outweighs many false alarms, which are restored to nearly what they were; in line art it does not.
    """
    true = _saturation_probability(census, rate, opposite)
    # A context with plenty of hits of its own needs no model to vouch for it.
    surely = (census.hits - 3 * np.sqrt(census.hits)) / census.samples
    true = np.maximum(true, ((surely - rate) / max(1 - rate - opposite, 0.01)).clip(0, 1))
    as_noise, as_picture = rate * (1 - true), true * (1 - opposite)
    doubt_allowed = np.interp(saturated, [0, 0.85, 1], [0.12, 0.18, 0.4])
    noisy = np.ones(CODES, bool)
    noisy[census.codes] = as_noise > doubt_allowed * (as_noise + as_picture)
    return noisy


def _saturation_probability(census: Census, rate: float, opposite: float) -> Array:
    """Fit hits = rate + surviving * sigmoid(sum of one term for each feature group), by Fisher scoring.

    Most single contexts are too rare to speak for themselves; the groups' classes are not.
    """
    surviving = max(1 - rate - opposite, 0.01)
    samples, hits = census.samples.astype(np.float32), census.hits.astype(np.float32)
    groups = _groups(census, by_channel=bool(census.features.siblings.any()))
    terms = [np.zeros(group.max() + 1) for group in groups]
    logit = np.full(samples.shape, -3, np.float32)
    for _ in range(SWEEPS):
        for group, term in zip(groups, terms, strict=True):
            true = 1 / (1 + np.exp(-logit))
            expected, slope = rate + surviving * true, surviving * true * (1 - true)
            gain = slope / (expected * (1 - expected) + 1e-7)
            score = np.bincount(group, gain * (hits - samples * expected)) - RIDGE * term
            step = (score / (np.bincount(group, gain * slope * samples) + RIDGE)).clip(-1.5, 1.5)
            term += step
            logit += step.astype(np.float32)[group]
    return np.asarray(1 / (1 + np.exp(-logit.astype(np.float64))))
