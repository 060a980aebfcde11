"""The density of salt, or of pepper, read from a census."""

from typing import NamedTuple

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.detection.census import Census, excess, joined

SIGNIFICANT = 8
FAR_TONE, NO_TONE = 4, 6
NO_PICTURE = 0.985
THIN_SUPPORT = 0.2


class Estimate(NamedTuple):
    rate: float
    support: float
    """The share of the samples that the rate was measured on."""
    witnessed: bool
    """Whether it shows where true saturation would not: alone, or far from its neighbours' values."""
    by_channel: bool
    """Whether it strikes this channel regardless of the others, rather than whole pixels."""


def estimate(census: Census, *, finely: bool = False) -> Estimate:
    """`finely` tells more patterns apart, which line art needs and which dense noise would blur."""
    f = census.features
    pattern = (f.sides, f.corners, f.line) if finely else ((f.sides + f.corners + 1) // 2, f.line > 0)
    # In a small image only single features have enough samples to show an excess.
    quiet, rate = _quietest(census, [joined(*pattern, f.tone, f.crowd), f.sides + f.corners, f.line, f.tone])
    beside_grey = quiet & (f.siblings >= 1) & (f.siblings <= 3)
    by_channel = census.hits[beside_grey].sum() > 0.7 * rate * census.samples[beside_grey].sum()
    support = float(census.samples[quiet].sum() / census.samples.sum())
    witnessed = _witnessed(census, quiet, rate) and not (
        support < THIN_SUPPORT and _is_fine_print(census, rate)
    )
    return Estimate(rate, support, witnessed, bool(by_channel))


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


def _witnessed(census: Census, quiet: Array, rate: float) -> bool:
    """Ask the most telling surroundings that are common enough to have an answer."""
    f = census.features
    isolated, far = f.sides + f.corners == 0, quiet & (f.tone >= FAR_TONE)
    # A picture with many glints of its own has a few that stand out further.
    glints = census.hits[~quiet & isolated].sum()
    questions = [
        (far & (f.crowd == 0) & (f.tone > FAR_TONE), 1 + glints // 200),
        (far & (f.crowd == 0), 1 + glints / 20),
        (far & isolated, 1 + glints / 10),
    ]
    if rate > 0.05 or census.samples[far].sum() < 0.02 * census.samples.sum():
        questions += [(quiet & (f.tone >= tone), np.inf) for tone in (FAR_TONE, 3, 2)]
    for kind, enough in questions:
        hits, expected = census.hits[kind].sum(), rate * census.samples[kind].sum()
        if hits >= max(min(enough, 12), expected / 4):
            return True
        if expected >= (3 if enough == np.inf else 12) and hits < expected / 4:
            return False
    return False


def hard_speck_rate(census: Census) -> float:
    """How often an extreme stands alone on the opposite extreme, as no dot of smoothed type does."""
    blank = (census.features.crowd == 0) & (census.features.tone == NO_TONE)
    hits = census.hits[blank].sum()
    return float(hits / census.samples[blank].sum()) if hits >= 2 else 0.0


def _is_fine_print(census: Census, rate: float) -> bool:
    """In bitmap type, a sample walled in by the opposite colour is nearly always the hole in a letter."""
    f = census.features
    walled = (f.sides + f.corners == 0) & (f.tone == NO_TONE)
    return bool(census.hits[walled].sum() > 3 * rate * census.samples[walled].sum() + 8)


def reconcile(first: Estimate, second: Estimate) -> tuple[float, float]:
    """The densities of the two polarities, each checked against the other."""
    rates = [first.rate, second.rate]
    if sum(rates) > NO_PICTURE:
        # Nothing but black and white. The commoner one is the picture.
        rates = [min(rates)] * 2 if min(rates) < 0.485 else [0.0, 0.0]
    elif not (first.witnessed or second.witnessed):
        rates = [0.0, 0.0]
    for own, other, index in ((first, second, 0), (second, first, 1)):
        # On a page there is little black to measure salt on, and that little overstates it.
        overstated = own.support < THIN_SUPPORT < other.support and other.rate > own.rate / 4
        if overstated or (other.witnessed and not own.witnessed):
            rates[index] = min(rates[index], other.rate)
    return rates[0], rates[1]
