"""The density of salt, or of pepper, read from a census.

Noise strikes every kind of surroundings at one rate. True black and white add to that rate in some kinds,
such as beside their like. So the kinds with the lowest rate, the quiet ones, give the density.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.salt_pepper.census import FAR_TONE, NO_TONE, Census, excess, joined
from denoise_cli.runtime.arrays import Array

SIGNIFICANT = 8
"""The deviance past which a kind is not quiet. Lower drops kinds by chance, and understates the density."""
THIN_SUPPORT = 0.2
"""A rate measured on less of the image than this is suspect, as that of salt is on a white page."""
ALONE_SHARE = 0.7
"""Noise strikes channels singly if, where the other channels are sound, it keeps this share of its rate."""
NO_PICTURE, UNDER_HALF = 0.985, 0.485
"""Densities that sum to more than the first leave only black and white. Then only a minority can be noise."""
EXPECTED_SHARE = 1 / 4
"""Telling surroundings confirm a rate if they hold this share of the hits that it predicts."""
PLENTY, A_FEW = 12, 3
"""Hits that always confirm, or whose absence refutes; and the same for the last-resort questions."""
FURTHEST_GLINTS, UNCROWDED_GLINTS, ISOLATED_GLINTS = 200, 20, 10
"""For this many glints in the picture, each kind of telling surroundings needs one more hit to confirm."""
DENSE, FEW_FAR = 0.05, 0.02
"""Past this rate, or with fewer telling samples than this, less telling surroundings are asked as well."""
WALLED_EXCESS, WALLED_SPARE = 3, 8
"""Bitmap type has at least this many times the walled-in hits that noise would, and this many more."""


class Estimate(NamedTuple):
    rate: float
    support: float
    """The share of the samples that the rate was measured on."""
    confirmed: bool
    """Whether it shows where true saturation would not: alone, or far from its neighbours' values."""
    by_channel: bool
    """Whether it strikes this channel regardless of the others, rather than whole pixels."""


def estimate(census: Census, *, finely: bool = False) -> Estimate:
    """`finely` tells more patterns apart, which line art needs and which dense noise would blur."""
    around = census.features
    like_neighbours = around.sides + around.corners
    pattern = (
        (around.sides, around.corners, around.line)
        if finely
        else ((like_neighbours + 1) // 2, around.line > 0)
    )
    # In a small image only single features have enough samples to show an excess.
    partitions = [joined(*pattern, around.tone, around.crowd), like_neighbours, around.line, around.tone]
    quiet, rate = _quietest(census, partitions)

    alone = quiet & around.siblings_are_grey
    by_channel = census.hits[alone].sum() > ALONE_SHARE * rate * census.samples[alone].sum()
    support = float(census.samples[quiet].sum() / census.samples.sum())
    confirmed = _confirmed(census, quiet, rate) and not (
        support < THIN_SUPPORT and _is_fine_print(census, rate)
    )
    return Estimate(rate, support, confirmed, bool(by_channel))


def _quietest(census: Census, partitions: list[Array]) -> tuple[Array, float]:
    """Drop the classes with more hits than the pooled rate explains, until the rest agree on a rate."""
    quiet = np.ones(census.codes.size, bool)
    while True:
        samples, hits = census.samples * quiet, census.hits * quiet
        rate = float(hits.sum() / samples.sum())
        for classes in partitions:
            too_many = excess(np.bincount(classes, samples), np.bincount(classes, hits), rate) > SIGNIFICANT
            if too_many.any():
                quiet &= ~too_many[classes]
                break
        else:
            return quiet, rate


def _confirmed(census: Census, quiet: Array, rate: float) -> bool:
    """Ask the most telling surroundings first. The first that holds enough samples to say yes or no
    decides."""
    around = census.features
    isolated, far = around.sides + around.corners == 0, quiet & (around.tone >= FAR_TONE)
    # A picture with many glints of its own has a few that stand out further.
    glints = census.hits[~quiet & isolated].sum()
    questions = [
        (far & (around.crowd == 0) & (around.tone > FAR_TONE), 1 + glints // FURTHEST_GLINTS, PLENTY),
        (far & (around.crowd == 0), 1 + glints / UNCROWDED_GLINTS, PLENTY),
        (far & isolated, 1 + glints / ISOLATED_GLINTS, PLENTY),
    ]
    if rate > DENSE or census.samples[far].sum() < FEW_FAR * census.samples.sum():
        questions += [(quiet & (around.tone >= FAR_TONE - nearer), PLENTY, A_FEW) for nearer in range(3)]
    for contexts, to_confirm, to_refute in questions:
        hits, expected = census.hits[contexts].sum(), rate * census.samples[contexts].sum()
        if hits >= max(min(to_confirm, PLENTY), EXPECTED_SHARE * expected):
            return True
        if expected >= to_refute and hits < EXPECTED_SHARE * expected:
            return False
    return False


def hard_speck_rate(census: Census) -> float:
    """How often an extreme stands alone on the opposite extreme, as no dot of smoothed type does."""
    blank = (census.features.crowd == 0) & (census.features.tone == NO_TONE)
    hits = census.hits[blank].sum()
    return float(hits / census.samples[blank].sum()) if hits >= 2 else 0.0


def _is_fine_print(census: Census, rate: float) -> bool:
    """In bitmap type, a sample walled in by the opposite colour is nearly always the hole in a letter."""
    around = census.features
    walled = (around.sides + around.corners == 0) & (around.tone == NO_TONE)
    return bool(
        census.hits[walled].sum() > WALLED_EXCESS * rate * census.samples[walled].sum() + WALLED_SPARE
    )


def reconcile(first: Estimate, second: Estimate) -> tuple[float, float]:
    """The densities of the two polarities, each checked against the other."""
    rates = [first.rate, second.rate]
    if sum(rates) > NO_PICTURE:
        rates = [min(rates)] * 2 if min(rates) < UNDER_HALF else [0.0, 0.0]
    elif not (first.confirmed or second.confirmed):
        rates = [0.0, 0.0]
    for own, other, index in ((first, second, 0), (second, first, 1)):
        if other.confirmed and not own.confirmed:
            rates[index] = min(rates[index], other.rate)
    return rates[0], rates[1]
