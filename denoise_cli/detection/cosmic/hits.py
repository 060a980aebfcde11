"""Cosmic rays: hits and tracks that are sharper than the optics allow, as in van Dokkum (2001).

Across any Gaussian image of width s, a sample's two neighbours multiply to exp(-1/s^2) of its square,
wherever its centre lies. Across a track that product is near zero, whatever the track's length.
"""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.residuals import MAD_TO_SIGMA, Grain, Residuals, residuals
from denoise_cli.image.components import CORNERS, SIDES, fringe, moved
from denoise_cli.runtime.arrays import Array

WAYS = np.array([(0, 1), (1, 0), (1, 1), (1, -1)])
SQUARED_STEPS = (WAYS**2).sum(axis=1)
REACH = 3
SHARPEST_OPTICS = 0.2
"""The product below which a peak is a hit: that of a star 1.9 pixels wide at half height. Higher takes
stars."""
FEWEST_STARS, OF_THE_STARS, STAR_DEVIATIONS = 4, 0.5, 3
"""If a band has this many sharper stars, with sides this far above the noise, the limit is this share of
theirs."""
ALLOWANCE = 1.0
"""Standard deviations added to each neighbour, so that noise does not sharpen a faint star."""
GROWTH_DEVIATIONS, GROWTH_SHARE, GROWTH_WAYS, GROWTHS = 2.5, 0.4, 2, 6
"""A neighbour of a hit joins it if it is this far above its prediction, plus this share of the relief there,
in this many directions. Less takes in fainter edges of tracks, and bites into stars under them."""
SHAPE_DEVIATIONS, SHAPE_SHARE = 3.0, 0.12
"""The same for the prediction from a star's shape. The share allows for stars that are not Gaussian."""
BRIGHT, GAIN_SAMPLES, FEWEST_IN_AN_OCTAVE = 4, 20_000, 40


class Sky(NamedTuple):
    level: float
    noise: float
    gain: float

    def noise_at(self, levels: Array) -> Array:
        return np.asarray(np.sqrt(self.noise**2 + self.gain * np.maximum(levels - self.level, 0)))


def lines_through(places: Array, shape: tuple[int, ...], reach: int = REACH) -> Array:
    """(places, ways, 2, reach): where the samples outward on either side are."""
    offsets = WAYS[:, None, None] * np.array([1, -1])[:, None, None] * np.arange(1, reach + 1)[:, None]
    at, inside = moved(places, offsets.reshape(-1, 2), shape)
    at, inside = (part.reshape(places.size, len(WAYS), 2, reach) for part in (at, inside))
    # Past the border, the other side stands in.
    return np.where(inside, at, at[:, :, ::-1])


def _sharpest_star(found: Residuals, places: Array) -> float:
    """Undersampled optics show as many peaks that are round: their corners are the products of their
    sides."""
    block = (
        found.plane.take(moved(places, SIDES + CORNERS, found.plane.shape)[0])
        - found.median.take(places)[:, None]
    )
    peak, sides = found.residual.take(places), block[:, :4]
    bright = (sides.min(axis=1) > STAR_DEVIATIONS * found.sigma.take(places)) & (block.max(axis=1) <= peak)
    block, peak = block[bright] / peak[bright, None], peak[bright]
    across, down = block[:, 0] * block[:, 2], block[:, 1] * block[:, 3]
    corners = block[:, 4:].sum(axis=1) / ((block[:, 0] + block[:, 2]) * (block[:, 1] + block[:, 3]))
    is_round = (np.abs(np.log(across / down)) < 0.7) & (np.abs(corners - 1) < 0.5)
    return float(np.median(across[is_round])) if is_round.sum() >= FEWEST_STARS else 1.0


def _hits(found: Residuals, threshold: float) -> Array:
    plane, _, residual, sigma = found
    places = np.flatnonzero(residual > threshold * sigma)
    limit = min(SHARPEST_OPTICS, OF_THE_STARS * _sharpest_star(found, places))
    profiles = plane.take(lines_through(places, plane.shape))
    base, noise = profiles.min(axis=(2, 3)), sigma.take(places)[:, None]
    peak, beside = plane.take(places)[:, None] - base, profiles[..., 0] - base[..., None]
    product = (beside + ALLOWANCE * noise[..., None]).prod(axis=2, dtype=np.float64)
    # A diagonal step is longer, and squares the limit.
    sharp = (product < limit**SQUARED_STEPS * peak**2) & (beside.max(axis=2) <= peak)
    sharp &= peak - beside.min(axis=2) > threshold * noise
    return np.asarray(places[sharp.any(axis=1)])


def _stand_out(found: Residuals, mask: Array, places: Array) -> Array:
    """Which places are further above the sound samples on either side than a star could be."""
    at = lines_through(places, found.plane.shape)
    profiles, sound = found.plane.take(at), ~mask.take(at)
    distances = sound.argmax(axis=3) + 1
    nearest = np.take_along_axis(profiles, distances[..., None] - 1, axis=3)[..., 0]
    guesses, noise = np.average(nearest, axis=2, weights=1 / distances), found.sigma.take(places)[:, None]
    relief = (
        np.maximum(guesses - profiles.min(axis=(2, 3)) - noise, 0) * distances.prod(axis=2) * SQUARED_STEPS
    )
    excess = found.plane.take(places)[:, None] - guesses - GROWTH_SHARE * relief
    above = (excess > GROWTH_DEVIATIONS * noise) & np.all(sound.any(axis=3), axis=2)
    return np.asarray(above.sum(axis=1) >= GROWTH_WAYS)


def _break_the_shape(found: Residuals, sky: Sky, mask: Array, places: Array) -> Array:
    """Which places are too bright for the star or sky line that they lie on.

    Above the sky, both are a profile down times a profile across. So three sound corners of any small
    rectangle predict the fourth.
    """
    down, across = np.array(np.meshgrid([-2, -1, 1, 2], [-2, -1, 1, 2])).reshape(2, -1)
    shape, floor = found.plane.shape, sky.level - BRIGHT * sky.noise
    corners = [
        moved(places, np.stack(way, axis=1), shape)
        for way in ((down, 0 * across), (0 * down, across), (down, across))
    ]
    first, second, opposite = (np.maximum(found.plane.take(at) - floor, 1e-6) for at, _ in corners)
    sound = np.all([inside & ~mask.take(at) for at, inside in corners], axis=0)
    guesses, count = np.sort(np.where(sound, first * second / opposite, np.inf)), sound.sum(axis=1)
    guess = guesses[np.arange(places.size), count // 2]
    margin = SHAPE_DEVIATIONS * sky.noise_at(found.plane.take(places)) + SHAPE_SHARE * guess
    return np.asarray(found.plane.take(places) - floor > guess + margin)


def _sky(found: Residuals) -> Sky:
    """Stars and sky lines are noisier than the sky, and too narrow for a local estimate to show it.

    The gain is read from the frame: from how a difference that is blind to lines grows with the level.
    """
    plane, median, _, sigma = found
    sky, sky_noise = float(np.median(median[::5, ::5])), float(np.median(sigma[::5, ::5]))
    places = np.flatnonzero(median > sky + BRIGHT * sky_noise)
    places = places[:: max(places.size // GAIN_SAMPLES, 1)]
    block = plane.take(moved(places, SIDES + CORNERS, plane.shape)[0])
    noise = np.abs(4 * plane.take(places) - 2 * block[:, :4].sum(axis=1) + block[:, 4:].sum(axis=1)) * (
        MAD_TO_SIGMA / 6
    )
    levels = median.take(places) - sky
    octaves = np.log2(levels / sky_noise).astype(int)
    gains = [
        (np.median(noise[octaves == octave]) ** 2 - sky_noise**2) / np.median(levels[octaves == octave])
        for octave in np.unique(octaves)
        if np.count_nonzero(octaves == octave) >= FEWEST_IN_AN_OCTAVE
    ]
    return Sky(sky, sky_noise, max(float(np.median(gains)), 0) if gains else 0)


def flag_hits(plane: Array, grain: Grain, threshold: float) -> Array:
    found, mask = residuals(plane, grain), np.zeros(plane.shape, bool)
    sky = _sky(found)
    np.maximum(found.sigma, sky.noise_at(found.median), out=found.sigma)
    places = _hits(found, threshold)
    mask.ravel()[places] = True
    for _ in range(GROWTHS):
        beside, _ = fringe(places, places, mask)
        joining = beside[_stand_out(found, mask, beside) | _break_the_shape(found, sky, mask, beside)]
        mask.ravel()[joining] = True
        places = np.concatenate([places, joining])
    return mask
