"""From light to a stored frame: from a few counts in the dark to saturated stars."""

import numpy as np
from scipy.ndimage import gaussian_filter

from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, octets


def stored(values: Array, random: Random) -> Array:
    """In one of the types that instruments write, perhaps with a ceiling."""
    kind = np.dtype(random.pick({"u1": 0.22, "u2": 0.28, "i2": 0.08, "i4": 0.1, "f4": 0.32}))
    top = float(np.quantile(values[::2, ::2], 1 - random.log_uniform(1e-4, 0.05)))
    levels = np.unique(values[::3, ::3]).size
    # Stretching a handful of counts would make salt of them.
    if kind.itemsize == 1 and top > 0 and levels > 6 and (top > 255 or random.chance(0.3)):
        values = values * (255 * random.uniform(0.5, 1) / random.one_of(top, values.max()))
    elif top > 0 and levels > 100 and random.chance(0.1):
        values = np.minimum(values, top)
    gain = random.one_of(1, random.log_uniform(1e-4, 1e3)) if kind.kind == "f" else 1
    return cast_values(np.asarray(values, np.float64) * gain, kind)


def _counted(light: Array, random: Random) -> Array:
    """Ions or photons. Each may give a pulse of its own height, or each pixel may have its own gain."""
    counts = random.poisson(light * (random.log_uniform(0.002, 8) / light.mean())).astype(np.float64)
    if random.chance(0.45):
        return np.asarray(counts)
    evenness = random.log_uniform(1, 100)
    gains = random.lognormal(0, random.uniform(0, 0.7), light.shape if random.chance(0.8) else 1)
    uneven = random.one_of(random.gamma(counts * evenness) / evenness, counts * gains)
    counts = np.where(random.random(light.shape) < random.one_of(0.3, 1, 1), uneven, counts)
    return np.asarray(counts * random.one_of(1, random.log_uniform(1, 50)))


def _speckled(light: Array, random: Random) -> Array:
    """As radar or ultrasound sees it."""
    power = light / light.mean() * random.gamma(random.one_of(1, 1, 2, 5), size=light.shape)
    return np.asarray(300 * power ** random.one_of(0.5, 1))


def _measured(light: Array, random: Random) -> Array:
    """With shot noise, read noise and a bias."""
    mean = light * (random.log_uniform(random.one_of(3, 100, 100), 3e5) / light.max())
    variance = mean * random.one_of(0.01, 1, 1, 1, 1, 4) + random.log_uniform(0.1, 200)
    noise = random.normal(0, np.sqrt(variance))
    # Resampling, as for a mosaic of exposures, makes the noise smooth.
    values = mean + (gaussian_filter(noise, random.uniform(0.4, 1)) if random.chance(0.2) else noise)
    values += random.one_of(0, random.log_uniform(10, 2000), -np.quantile(values, random.uniform(0.1, 0.9)))
    if random.chance(0.08):
        values[random.integers(len(values)) :][: random.integers(3, 20)] = random.one_of(0, -1)
    return np.asarray(values.clip(0) if random.chance(0.2) else values)


def photographed(light: Array, random: Random) -> Array:
    """As a colour camera records the night sky, in 8 bits."""
    tinted = light[..., None] * random.uniform(0.8, 1.2, 3) * (random.log_uniform(100, 1500) / light.max())
    grain = random.normal(0, random.uniform(0, 6), (*light.shape, random.one_of(1, 3)))
    return octets(tinted + random.uniform(0, 40) + grain)


def exposed(light: Array, random: Random, mostly_counted: bool = False) -> Array:
    """(height, width, channels), from a plane of light."""
    (height, width), light = light.shape, light.astype(np.float64).clip(0) + 1e-9
    if random.chance(0.05):
        return photographed(light, random)
    if random.chance(0.04):
        # A colour mosaic.
        light = light * np.tile(random.uniform(0.15, 1, (2, 2)), light.shape)[:height, :width]
    sensor = random.pick({_counted: 3 if mostly_counted else 0.2, _speckled: 0.05, _measured: 0.75})
    values = sensor(light, random)
    if random.chance(0.06):
        # A radar stores nothing where the echo is weak. Those zeros are no holes.
        values[values < np.quantile(values, random.uniform(0.2, 0.8))] = 0
    if random.chance(0.08):
        y, x = np.indices(light.shape)
        values[np.hypot(y / height - 0.5, x / width - 0.5) > random.uniform(0.4, 0.65)] = 0
    return stored(values, random)[..., None]
