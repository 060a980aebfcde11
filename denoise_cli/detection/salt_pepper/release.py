"""Which surroundings hold true black or white, and so are released from the mask.

In each context, extremes occur at the noise's rate, plus the chance that the picture itself is black or white
there and the noise spared it. That chance is fitted here, and Bayes' rule then weighs noise against picture.
"""

import numpy as np

from denoise_cli.detection.salt_pepper.census import CODES, FAR_TONE, RULE, Census, excess, joined
from denoise_cli.runtime.arrays import Array

CLEARLY = 16
"""The deviance from which an excess of extremes is worth fitting. Lower spends time on clean photographs."""
SATURATED_SHARES, DOUBTS_ALLOWED = (0, 0.85, 1), (0.12, 0.18, 0.4)
"""The chance of being noise from which a sample is flagged, by how much of the picture is black or white. In
a photograph a false alarm is restored to nearly what it was, so a miss costs more; in line art it does
not."""
LEAST_SURVIVING = 0.01
SWEEPS, FIRST_LOGIT, LONGEST_STEP = 10, -3, 1.5
"""Of the fit, which starts at a chance of 5%. Fewer sweeps are quicker; longer steps may overshoot."""
RIDGE = 0.5
"""Pulls the term of a rare class towards zero. More releases less of small type; less, more of the noise."""


def _groups(census: Census, by_channel: bool) -> list[Array]:
    """Ways to class the contexts: by the pattern of like neighbours, by the wide window, and by tone."""
    around = census.features
    groups = [
        joined(around.sides, around.corners, around.line),
        joined(around.crowd, around.greys),
        joined(around.tone, around.line == RULE),
    ]
    if by_channel:
        groups.append(joined(around.siblings, around.tone >= FAR_TONE))
    return groups


def holds_saturation(census: Census, rate: float, by_channel: bool) -> bool:
    return any(excess(*census.totals(group), rate).max() > CLEARLY for group in _groups(census, by_channel))


def noisy_contexts(census: Census, rate: float, opposite: float, saturated: float) -> Array:
    """For every code, whether an extreme sample in that context should be flagged.

    `rate` and `opposite` are the densities of this polarity and the other. `saturated` is the share of the
    clean image that is black or white.
    """
    surviving = max(1 - rate - opposite, LEAST_SURVIVING)
    true = _fitted_saturation(census, rate, surviving)
    as_noise, as_picture = rate * (1 - true), true * (1 - opposite)
    doubt_allowed = np.interp(saturated, SATURATED_SHARES, DOUBTS_ALLOWED)
    noisy = np.ones(CODES, bool)
    noisy[census.codes] = as_noise > doubt_allowed * (as_noise + as_picture)
    return noisy


def _fitted_saturation(census: Census, rate: float, surviving: float) -> Array:
    """For each context, the chance that the picture itself is extreme there.

    Most contexts are too rare to speak for themselves; the groups' classes are not. So the chance is a
    sigmoid of a sum with one term from each group, and the terms are fitted in turn by Fisher scoring.
    """
    samples, hits = census.samples.astype(np.float32), census.hits.astype(np.float32)
    groups = _groups(census, by_channel=bool(census.features.siblings.any()))
    terms = [np.zeros(group.max() + 1) for group in groups]
    logit = np.full(samples.shape, FIRST_LOGIT, np.float32)
    for _ in range(SWEEPS):
        for group, term in zip(groups, terms, strict=True):
            true = 1 / (1 + np.exp(-logit))
            expected, slope = rate + surviving * true, surviving * true * (1 - true)
            gain = slope / (expected * (1 - expected) + 1e-7)
            score = np.bincount(group, gain * (hits - samples * expected)) - RIDGE * term
            information = np.bincount(group, gain * slope * samples) + RIDGE
            step = (score / information).clip(-LONGEST_STEP, LONGEST_STEP)
            term += step
            logit += step.astype(np.float32)[group]
    return np.asarray(1 / (1 + np.exp(-logit.astype(np.float64))))
