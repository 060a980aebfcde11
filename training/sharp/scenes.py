"""Simulated light that is nearly as sharp as a defect: stars, Bragg spots, spectra, rings and ion counts."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.runtime.arrays import Array
from training.deciding import instruments
from training.deciding.instruments import Shape, field, log_uniform

FINE = 3
"""Light is drawn this many times finer than the pixels, and then summed over each."""
MIXED_SHARE = 0.35
"""Of the scenes have two kinds of light, so that wide lines do not make sharp stars look like hits."""


def binned(fine: Array, side: int = FINE) -> Array:
    height, width = fine.shape[0] // side, fine.shape[1] // side
    return np.asarray(
        sum(fine[y::side, x::side][:height, :width] for y in range(side) for x in range(side)) / side**2
    )


def _points(shape: Shape, density: float, random: Generator) -> Array:
    """On the fine grid, with fluxes that follow a power law or are all alike."""
    light = np.zeros((FINE * shape[0], FINE * shape[1]), np.float32)
    count = 1 + int(density * shape[0] * shape[1])
    fluxes = 1 + random.pareto(random.uniform(0.6, 1.5), count).clip(0, 3e3)
    if random.random() < 0.4:
        fluxes = random.lognormal(0, random.uniform(0, 1.5), count)
    places = random.integers(light.shape, size=(count, 2))
    light[*(places // FINE * FINE + 1 if random.random() < 0.2 else places).T] = fluxes
    return light


def _over_a_sky(light: Array, random: Generator) -> Array:
    shape = (light.shape[0], light.shape[1])
    sky = 1 + field(shape, log_uniform(random, 3, 30), random) * random.choice([0, 0.3, 3])
    return np.asarray(light / (light.max() + 1e-20) + log_uniform(random, 1e-4, 0.2) * sky)


def _stars(shape: Shape, random: Generator) -> Array:
    width = log_uniform(random, 0.42, 1 if random.random() < 0.5 else 2.5)
    density = log_uniform(random, 1e-4, 0.06)
    if random.random() < 0.27:
        # A survey's camera undersamples its stars. Only their number tells them from hits.
        width, density = random.uniform(0.25, 0.45), log_uniform(random, 0.004, 0.15)
    widths = FINE * width * (1 + random.uniform(0, 0.35, 2) * random.integers(2))
    light = binned(ndimage.gaussian_filter(_points(shape, density, random), widths))
    light += random.choice([0, random.uniform(0, 0.6)]) * ndimage.gaussian_filter(light, 2 * width)
    if random.random() < 0.25:
        light = np.minimum(light, np.quantile(light, 1 - log_uniform(random, 3e-4, 5e-3)))
    return _over_a_sky(light, random)


def _bragg_spots(shape: Shape, random: Generator) -> Array:
    """Images of a small beam: flat on top, steep at the sides, and often longer one way."""
    y, x = np.mgrid[-9:10, -9:10] / FINE
    angle, (narrow, long) = random.uniform(0, np.pi), np.sort(random.uniform((0.7, 0.9), (1.6, 3)))
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    spot = ndimage.gaussian_filter(
        1.0 * (np.hypot(along / long, across / narrow) < 1), random.uniform(0.5, 1.5)
    )
    points = _points(shape, log_uniform(random, 2e-4, 4e-3), random)
    light = np.pad(np.zeros_like(points), 9)
    for row, column in np.argwhere(points):
        light[row : row + 19, column : column + 19] += points[row, column] * spot
    return _over_a_sky(binned(light[9:-9, 9:-9]), random)


def _lines(along: Array, random: Generator) -> Array:
    """Images of a slit, or echelle orders, as a function of a coordinate."""
    steps = 10
    profile = np.zeros(int(steps * np.ptp(along)) + 2)
    places = random.integers(len(profile), size=1 + int(len(profile) * log_uniform(random, 5e-4, 0.015)))
    if random.random() < 0.2:
        places = np.arange(0, len(profile), steps * random.uniform(3.5, 14)).astype(int)
    profile[places] = random.lognormal(0, random.uniform(0, 1.5), places.size)
    slit, blur = (
        (0.1, log_uniform(random, 0.6, 3)) if random.random() < 0.6 else random.uniform((1, 0.35), (5, 0.7))
    )
    profile = ndimage.gaussian_filter1d(ndimage.uniform_filter1d(profile, int(steps * slit)), steps * blur)
    profile += random.choice([0, 0.3]) * ndimage.gaussian_filter1d(profile, 3 * steps)
    return np.asarray((profile / profile.max())[(steps * (along - along.min())).astype(int)])


def _spectrum(shape: Shape, random: Generator) -> Array:
    y, x = np.indices(shape)
    tilts = random.normal(0, random.choice([0.002, 0.02, 0.15]), 2)
    bend = random.normal(0, 2e-4) * (y - random.uniform(0, shape[0])) ** 2
    sky, trace = _lines(x + tilts[0] * y + bend, random), _lines(y + tilts[1] * x, random)
    features = _lines(x, random) * random.choice([0, random.uniform(-0.9, 0), log_uniform(random, 0.3, 10)])
    light = trace * (1 + features) * random.choice([0, 1, 1]) + sky * log_uniform(random, 0.003, 3)
    return _over_a_sky(light, random)


def _series(shape: Shape, random: Generator) -> Array:
    """Each row is a spectrum of its own, and owes nothing to the next."""
    x = np.arange(shape[1])
    gains = random.lognormal(0, random.uniform(0, 0.5), (shape[0], 2))
    gains *= np.where(random.random((shape[0], 1)) < random.uniform(0, 0.15), random.uniform(1.5, 6), 1)
    peaks = ndimage.gaussian_filter1d(_lines(x, random), random.uniform(1, 5))
    return np.asarray(
        gains[:, :1] * log_uniform(random, 0.02, 1) + gains[:, random.integers(2), None] * peaks
    )


def _rings(shape: Shape, random: Generator) -> Array:
    y, x = np.indices(shape)
    down, across = np.moveaxis(
        np.dstack([y, x]) - random.uniform(-0.7, 1.7, 2).clip(*random.choice([(-1, 2), (0.2, 0.8)])) * shape,
        2,
        0,
    )
    radius, angle = np.hypot(down, across), random.uniform(0, 2 * np.pi)
    grains = ndimage.gaussian_filter(
        random.lognormal(0, random.uniform(0, 1.4), shape), random.uniform(0.55, 1)
    )
    beam = random.choice([0, log_uniform(random, 0.3, 3e3)]) / (
        1 + radius / random.uniform(1, 8)
    ) ** random.uniform(2, 4)
    light = _lines(radius, random) * (grains if random.random() < 0.6 else 1) + beam
    # The beamstop and its arm cast a hard shadow on the brightest part.
    along, aside = (
        down * np.sin(angle) + across * np.cos(angle),
        down * np.cos(angle) - across * np.sin(angle),
    )
    clearance = np.minimum(
        np.hypot(along - random.uniform(0, 2), aside) - random.uniform(2, 12),
        np.where(along > 0, abs(aside) - random.uniform(-2, 4), np.inf),
    )
    return _over_a_sky(light * (0.5 + clearance / random.uniform(0.7, 2)).clip(0, 1), random)


def _rims(shape: Shape, random: Generator) -> Array:
    """Light that is brightest right at the edge of a shadow."""
    height = field((FINE * shape[0], FINE * shape[1]), FINE * log_uniform(random, 4, 15), random)
    distance = (
        ndimage.distance_transform_edt(height < np.quantile(height, random.uniform(0.85, 0.995))) / FINE
    )
    light = (distance > 0) * (1 + distance / random.uniform(2, 12)) ** -random.uniform(2, 4)
    return _over_a_sky(binned(light) * (0.3 + field(shape, 5, random)), random)


def _blocks(shape: Shape, random: Generator) -> Array:
    """Things as abrupt as a defect, and too wide for one."""
    light = np.zeros(shape)
    for top, left in random.integers(shape, size=(random.integers(2, 25), 2)):
        light[top : top + random.integers(4, 12), left : left + random.integers(4, 20)] = random.uniform(
            0.3, 1
        )
    return _over_a_sky(light if random.random() < 0.6 else 1 - light, random)


def _tissue(shape: Shape, random: Generator) -> Array:
    """A marker in a few cells, whose yield varies from pixel to pixel."""
    height = field(shape, log_uniform(random, 1, 6), random)
    cells = (height - np.quantile(height, 1 - log_uniform(random, 0.005, 0.6))).clip(0) ** random.uniform(
        0.3, 1.5
    )
    cells = cells * np.exp(random.uniform(0, 4) * field(shape, 5, random))
    yields = ndimage.gaussian_filter(
        random.gamma(log_uniform(random, 0.7, 20), size=shape), random.uniform(0, 0.7)
    )
    return np.asarray((cells / cells.max() + log_uniform(random, 1e-4, 0.1)) * yields)


def _counted(light: Array, random: Generator) -> Array:
    """Ions or photons, each of which gives a pulse of its own height."""
    counts = random.poisson(light * (log_uniform(random, 0.002, 8) / light.mean())).astype(np.float64)
    if random.random() < 0.6:
        shape = log_uniform(random, 1, 100)
        counts = np.where(
            random.random(light.shape) < random.choice([0.4, 1]), random.gamma(counts * shape) / shape, counts
        )
        counts *= random.choice([1, log_uniform(random, 1, 50)])
    return (
        counts.astype(np.float32)[..., None]
        if random.random() < 0.5
        else instruments.stored(counts, random)[..., None]
    )


def _measured(light: Array, random: Generator) -> Array:
    mean = light.clip(0) * (log_uniform(random, 100, 3e5) / light.max())
    values = random.normal(mean, np.sqrt(mean + log_uniform(random, 0.1, 200)))
    if random.random() < 0.15:
        # Resampling, as for a mosaic of exposures, makes the noise smooth.
        values = mean + ndimage.gaussian_filter(values - mean, random.uniform(0.4, 1))
    values += random.choice([0, log_uniform(random, 10, 2000), -np.median(values)])
    if random.random() < 0.08:
        values[random.integers(len(values)) :][: random.integers(3, 20)] = random.choice([0, -1])
    return instruments.stored(values, random)[..., None]


def scene(shape: Shape, random: Generator) -> Array:
    """(height, width, 1), as an instrument would store it."""
    kinds = {
        _stars: 6,
        _bragg_spots: 1.5,
        _spectrum: 3,
        _series: 1,
        _rims: 0.7,
        _blocks: 0.7,
        _rings: 2.5,
        _tissue: 3,
        instruments.light: 2,
    }
    kind = list(kinds)[random.choice(len(kinds), p=np.array(list(kinds.values())) / sum(kinds.values()))]
    light = kind(shape, random)
    if kind is not _tissue and random.random() < MIXED_SHARE:
        other = (_stars, _stars, _spectrum, _spectrum, _rings, instruments.light)[random.integers(6)](
            shape, random
        )
        light = light / light.max() + other * (log_uniform(random, 0.02, 5) / other.max())
    is_counted = random.random() < (0.9 if kind is _tissue else 0.12)
    return _counted(light + 1e-9, random) if is_counted else _measured(light, random)
