"""The light that reaches an instrument. Much of it is nearly as sharp as a defect."""

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, gaussian_filter1d, uniform_filter1d

from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, Shape, binned, turned

FINE = 3
"""Light is drawn this many times finer than the pixels, and then summed over each."""
MIXED_SHARE = 0.35
"""Of the scenes have two kinds of light, so that wide lines do not make sharp stars look like hits."""


def _points(shape: Shape, density: float, random: Random) -> Array:
    """On the fine grid, with fluxes that follow a power law or are more alike."""
    light, count = np.zeros((FINE * shape[0], FINE * shape[1]), np.float32), 1 + int(density * np.prod(shape))
    power_law = 1 + random.pareto(random.uniform(0.6, 1.5), count).clip(0, 3e3)
    fluxes = random.lognormal(0, random.uniform(0, 2.2), count) if random.chance(0.4) else power_law
    places = random.integers(light.shape, size=(count, 2))
    light[*(places // FINE * FINE + 1 if random.chance(0.2) else places).T] = fluxes
    return light


def _over_a_sky(light: Array, random: Random) -> Array:
    sky = 1 + random.field(light.shape, random.log_uniform(3, 30)) * random.one_of(0, 0.3, 1, 3)
    return np.asarray(light / (light.max() + 1e-20) + random.log_uniform(1e-4, 0.3) * sky)


def stars(shape: Shape, random: Random) -> Array:
    width, density = random.log_uniform(0.42, random.one_of(1, 2.5)), random.log_uniform(1e-4, 0.06)
    if random.chance(0.27):
        # A survey's camera undersamples its stars. Only their number tells them from hits.
        width, density = random.uniform(0.25, 0.45), random.log_uniform(0.004, 0.15)
    widths = FINE * width * (1 + random.uniform(0, 0.35, 2) * random.integers(2))
    light = binned(gaussian_filter(_points(shape, density, random), widths), FINE)
    light += random.one_of(0, random.uniform(0, 0.6)) * gaussian_filter(light, 2 * width)
    ceiling = np.quantile(light, 1 - random.log_uniform(3e-4, 5e-3)) if random.chance(0.25) else np.inf
    return _over_a_sky(np.minimum(light, ceiling), random)


def _bragg_spots(shape: Shape, random: Random) -> Array:
    """Images of a small beam: flat on top, steep at the sides, and often longer one way."""
    (y, x), (narrow, long) = np.mgrid[-9:10, -9:10] / FINE, np.sort(random.uniform((0.7, 0.9), (1.6, 3)))
    along, across = turned(y, x, random.uniform(0, np.pi))
    spot = gaussian_filter(1.0 * (np.hypot(along / long, across / narrow) < 1), random.uniform(0.5, 1.5))
    points = _points(shape, random.log_uniform(2e-4, 4e-3), random)
    light = np.pad(np.zeros_like(points), 9)
    for row, column in np.argwhere(points):
        light[row : row + 19, column : column + 19] += points[row, column] * spot
    return _over_a_sky(binned(light[9:-9, 9:-9], FINE), random)


def _lines(along: Array, random: Random, steps: int = 10) -> Array:
    """Images of a slit, or echelle orders, as a function of a coordinate that is sampled in `steps`."""
    profile = np.zeros(int(steps * np.ptp(along)) + 2)
    places = random.integers(len(profile), size=1 + int(len(profile) * random.log_uniform(4e-4, 0.015)))
    if random.chance(0.2):
        places = np.arange(0, len(profile), steps * random.uniform(3.5, 14)).astype(int)
    profile[places] = random.lognormal(0, random.uniform(0, 1.5), places.size)
    wide_slit = random.uniform((1, 0.35), (5, 0.7))
    slit, blur = (0.1, random.log_uniform(0.6, 5)) if random.chance(0.6) else wide_slit
    profile = gaussian_filter1d(uniform_filter1d(profile, int(steps * slit)), steps * blur)
    profile += random.one_of(0, 0.3) * gaussian_filter1d(profile, 3 * steps)
    return np.asarray((profile / profile.max())[(steps * (along - along.min())).astype(int)])


def _spectrum(shape: Shape, random: Random) -> Array:
    (y, x), tilts = np.indices(shape), random.normal(0, random.one_of(0.002, 0.02, 0.15), 2)
    bend = random.normal(0, 2e-4) * (y - random.uniform(0, shape[0])) ** 2
    sky, trace = _lines(x + tilts[0] * y + bend, random), _lines(y + tilts[1] * x, random)
    strength = random.one_of(0, random.uniform(-0.9, 0), random.log_uniform(0.3, 10))
    source = trace * (1 + strength * random.one_of(_lines(x, random), sky)) * random.one_of(0, 1, 1)
    return _over_a_sky(source + sky * random.log_uniform(0.003, 3), random)


def _series(shape: Shape, random: Random) -> Array:
    """Each row is a spectrum of its own, and owes nothing to the next."""
    gains = random.lognormal(0, random.uniform(0, 0.5), (shape[0], 2))
    gains *= np.where(random.random((shape[0], 1)) < random.uniform(0, 0.15), random.uniform(1.5, 6), 1)
    peaks = gaussian_filter1d(_lines(np.arange(shape[1]), random), random.uniform(1, 5))
    return np.asarray(gains[:, :1] * random.log_uniform(0.02, 1) + gains[:, random.integers(2), None] * peaks)


def _rings(shape: Shape, random: Random) -> Array:
    centre = random.uniform(-0.7, 1.7, 2).clip(*random.one_of((-1, 2), (0.2, 0.8))) * shape
    down, across = np.indices(shape) - centre[:, None, None]
    radius, (along, aside) = np.hypot(down, across), turned(down, across, random.uniform(0, 2 * np.pi))
    grains = gaussian_filter(random.lognormal(0, random.uniform(0, 1.4), shape), random.uniform(0.55, 1))
    halo = (1 + radius / random.log_uniform(1, 20)) ** -random.uniform(1, 4)
    light = _lines(radius, random) * (grains if random.chance(0.6) else 1)
    light += random.one_of(0, random.log_uniform(1e-3, 1), random.log_uniform(0.3, 3e3)) * halo
    # The beamstop and its arm cast a hard shadow on the brightest part.
    from_stop = np.hypot(along - random.uniform(0, 2), aside) - random.uniform(2, 12)
    clearance = np.minimum(from_stop, np.where(along > 0, abs(aside) - random.uniform(-2, 4), np.inf))
    lit = (0.5 + clearance / random.uniform(0.7, 2)).clip(0, 1) if random.chance(0.8) else 1
    return _over_a_sky(light * lit, random)


def _rims(shape: Shape, random: Random) -> Array:
    """Light that is brightest right at the edge of a shadow."""
    height = random.field((FINE * shape[0], FINE * shape[1]), FINE * random.log_uniform(4, 15))
    distance = distance_transform_edt(height < np.quantile(height, random.uniform(0.85, 0.995))) / FINE
    light = (distance > 0) * (1 + distance / random.uniform(2, 12)) ** -random.uniform(2, 4)
    return _over_a_sky(binned(light, FINE) * (0.3 + random.field(shape, 5)), random)


def _blocks(shape: Shape, random: Random) -> Array:
    """Things as abrupt as a defect, and too wide for one."""
    light = np.zeros(shape)
    for top, left, high, wide in random.integers((0, 0, 4, 4), (*shape, 12, 20), (random.integers(2, 25), 4)):
        light[top : top + high, left : left + wide] = random.uniform(0.3, 1)
    return _over_a_sky(light if random.chance(0.6) else 1 - light, random)


def _tissue(shape: Shape, random: Random) -> Array:
    """A marker in some cells. Its yield may vary from pixel to pixel."""
    height = random.field(shape, random.log_uniform(1, 20))
    level = np.quantile(height, 1 - random.log_uniform(0.005, 0.9))
    cells = (height - level).clip(0) ** random.uniform(0.2, 2)
    cells = cells * np.exp(random.uniform(0, 4) * random.field(shape, random.log_uniform(1, 6)))
    yields = gaussian_filter(random.gamma(random.log_uniform(0.7, 20), size=shape), random.uniform(0, 0.7))
    cells = cells / (cells.max() + 1e-20) + random.log_uniform(1e-4, 0.2)
    return np.asarray(cells * yields if random.chance(0.7) else cells)


def _shading(shape: Shape, random: Random) -> Array:
    shading = random.field(shape, random.log_uniform(2, 40)) * random.one_of(0, 1, 1)
    return np.asarray(shading + random.log_uniform(0.03, 3))


SMOOTH_SCENES = {stars: 6.5, _spectrum: 3.3, _rings: 2.7, _shading: 1.5}
"""By how often they are drawn. These may lie over any other."""
SCENES = SMOOTH_SCENES | {_bragg_spots: 1.5, _series: 1, _rims: 0.7, _blocks: 0.7, _tissue: 4}


def light(shape: Shape, random: Random) -> tuple[Array, bool]:
    """A plane of light, and whether it is of a kind that is mostly recorded as counts."""
    scene = random.pick(SCENES)
    plane = scene(shape, random)
    if scene is not _tissue and random.chance(MIXED_SHARE):
        other = random.pick(SMOOTH_SCENES)(shape, random)
        plane = plane / plane.max() + other * (random.log_uniform(0.02, 5) / other.max())
    return plane, scene is _tissue
