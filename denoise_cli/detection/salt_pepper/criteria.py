"""Samples at the ends of the range, less those that belong to the picture."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.bands import bands, flag_in_bands
from denoise_cli.detection.salt_pepper import density, release
from denoise_cli.detection.salt_pepper.census import Census, Window, context_codes, window_for
from denoise_cli.detection.salt_pepper.local_damage import flag_local_damage
from denoise_cli.image.levels import Range
from denoise_cli.image.windows import Part
from denoise_cli.kernels.layout import CONTEXT_MARGIN
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

SALT, PEPPER = 0, 255
"""XOR with one of these makes that impulse 255, so that one piece of code serves both."""

SURVEYED_SAMPLES = 1 << 21
"""More measure a large image's density no better, and take longer."""
MOSTLY = 0.5
"""An image with more extremes than this may be a page. A rate measured on less of it gets a closer look."""
FINE_REACH, PAPER_REACH = 2, 5
"""The windows of a closer look: one that fits inside small type, and one that fits between its lines."""
BILEVEL = 0.98
"""Past this share of extremes the type is not smoothed, and a lone dot may belong to it."""


class Criterion(NamedTuple):
    """What to flag among the extremes of one polarity in one channel."""

    channel: int
    polarity: int
    rate: float
    window: Window
    noisy_contexts: Array | None
    """None flags them all."""


def to_levels(image: Array, ends: Range, scale: Range) -> Array:
    """(channels, height, width) uint8 in which only the samples at or past the ends are 0 and 255."""
    planes = image.transpose(2, 0, 1)
    if image.dtype == np.uint8 and ends == (0, 255):
        return np.ascontiguousarray(planes)
    levels = np.rint(scale.to_grey(planes)).clip(1, 254).astype(np.uint8)
    levels *= ~(planes <= ends.low)
    levels |= (planes >= ends.high).view(np.uint8) * np.uint8(255)
    return levels


class _Survey:
    """Statistics gathered on some bands of an image."""

    def __init__(
        self,
        image: Array,
        ends: Range,
        scale: Range,
        max_window: int,
        chosen: list[Part],
        ignored: Array | None,
        measured: Array | None,
    ) -> None:
        self.parts = [(to_levels(image[band.seen], ends, scale), band.inner) for band in chosen]
        self.max_window, self.has_siblings = max_window, image.shape[2] > 1
        self.counted = [None if ignored is None else ~ignored[band.core] for band in chosen]
        self.measured = self.counted
        if measured is not None:
            self.measured = [
                measured[band.core] & (True if counted is None else counted)
                for band, counted in zip(chosen, self.counted, strict=True)
            ]

    def _counted(self, planes: Iterable[Array], channel: int, everywhere: bool = False) -> Iterator[Array]:
        for plane, (_, rows), counted in zip(
            planes, self.parts, self.counted if everywhere else self.measured, strict=True
        ):
            yield plane[rows] if counted is None else plane[rows][counted[..., channel]]

    def share(self, channel: int, polarity: int) -> float:
        planes = list(self._counted((levels[channel] for levels, _ in self.parts), channel))
        return sum(np.count_nonzero(p == 255 ^ polarity) for p in planes) / max(
            sum(p.size for p in planes), 1
        )

    def census(self, channel: int, polarity: int, window: Window, *, everywhere: bool = False) -> Census:
        flip = np.uint8(polarity)
        codes = (context_codes(levels ^ flip, channel, window) for levels, _ in self.parts)
        planes = (levels[channel] ^ flip for levels, _ in self.parts)
        return Census.take(
            zip(
                self._counted(codes, channel, everywhere),
                self._counted(planes, channel, everywhere),
                strict=True,
            )
        )

    def estimate(self, channel: int, polarity: int, census: Census, extreme_share: float) -> density.Estimate:
        found = density.estimate(census)
        if extreme_share <= MOSTLY:
            return found

        def closer(reach: int) -> Census:
            return self.census(channel, polarity, window_for(0, 0, 2 * FINE_REACH + 1)._replace(reach=reach))

        if found.confirmed and found.support < MOSTLY:
            # Small type and dithering can pass for noise from afar. Noise also survives a closer look.
            second = density.estimate(closer(FINE_REACH), finely=True)
            return second if second.rate < found.rate / 2 else found
        # A full page of smoothed type has little blank paper at the first window's width.
        is_page = not found.confirmed and found.support >= MOSTLY and extreme_share < BILEVEL
        if is_page and (rate := density.hard_speck_rate(closer(PAPER_REACH))):
            return found._replace(rate=rate, confirmed=True)
        return found

    def criteria(self, channel: int) -> list[Criterion]:
        shares = {polarity: self.share(channel, polarity) for polarity in (SALT, PEPPER)}
        if not any(shares.values()):
            return []
        # Until the density is known, assume that every extreme sample is noise.
        windows = {p: window_for(shares[p], shares[255 ^ p], self.max_window) for p in shares}
        first = {p: self.census(channel, p, windows[p]) for p in shares}
        estimates = [self.estimate(channel, p, first[p], sum(shares.values())) for p in shares]
        rates = dict(zip(shares, density.reconcile(*estimates), strict=True))
        saturated = (sum(shares.values()) - sum(rates.values())) / (1 - sum(rates.values()))
        # An estimate that was overruled measured the picture, not the noise.
        by_channel = max(estimates, key=lambda e: (e.rate in rates.values(), e.rate * e.support)).by_channel

        criteria = []
        for polarity in (p for p in shares if rates[p] > 0):
            rate, opposite = rates[polarity], rates[255 ^ polarity]
            window, contexts = window_for(rate, opposite, self.max_window), None
            census, is_partial = first[polarity], self.measured is not self.counted
            if is_partial or release.holds_saturation(census, rate, by_channel):
                # When whole pixels are hit, a like sibling proves nothing.
                window = window._replace(siblings=by_channel or not self.has_siblings)
                if is_partial or window != windows[polarity]:
                    census = self.census(channel, polarity, window, everywhere=True)
                contexts = release.noisy_contexts(census, rate, opposite, saturated)
            criteria.append(Criterion(channel, polarity, rate, window, contexts))
        return criteria


def flag_salt_pepper(
    image: Array,
    ends: Range,
    scale: Range,
    max_window: int,
    jobs: int | None,
    ignored: Array | None = None,
    measured: Array | None = None,
) -> Array:
    """`ends` are the values that impulses take; `scale` is the range that contrasts are judged against."""
    height, width, channels = image.shape
    every = bands(height, width, CONTEXT_MARGIN, SURVEYED_SAMPLES // 8)
    # A spread of bands measures a large image's noise, unless that is too rare to show in them.
    for step in sorted({-(-height * width // SURVEYED_SAMPLES), 1}, reverse=True):
        survey = _Survey(image, ends, scale, max_window, every[::step], ignored, measured)
        criteria = list(ordered_map(survey.criteria, range(channels), jobs))
        if any(criteria):
            break
    del survey

    def flag(rows: Array) -> Array:
        levels = to_levels(rows, ends, scale)
        mask = np.zeros(levels.shape, bool)
        for plane, flagged, found in zip(levels, mask, criteria, strict=True):
            for channel, polarity, _, window, contexts in found:
                extreme = plane == 255 ^ polarity
                if contexts is None:
                    flagged |= extreme
                elif (at := np.flatnonzero(extreme)).size:
                    codes = context_codes(levels ^ np.uint8(polarity), channel, window)
                    flagged.ravel()[at] = contexts.take(codes.take(at))
            flag_local_damage(plane, flagged, sum(criterion.rate for criterion in found))
        return mask.transpose(1, 2, 0)

    return flag_in_bands(image, CONTEXT_MARGIN, flag, jobs)
