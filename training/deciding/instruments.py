"""Simulated frames of instruments, clean: from a few counts in the dark to saturated stars."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array

Shape = tuple[int, int]


def log_uniform(random: Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def field(shape: Shape, sigma: float, random: Generator) -> Array:
    """Smooth, from 0 to 1."""
    pitch = max(int(sigma / 2), 1)
    coarse = random.normal(size=(shape[0] // pitch + 2, shape[1] // pitch + 2)).astype(np.float32)
    coarse = ndimage.gaussian_filter(coarse, sigma / pitch)
    values = ndimage.uniform_filter(coarse.repeat(pitch, 0).repeat(pitch, 1), pitch)[: shape[0], : shape[1]]
    return np.asarray((values - values.min()) / (np.ptp(values) + 1e-12))


def _stars(shape: Shape, random: Generator) -> Array:
    count, width = (
        1 + int(log_uniform(random, 1e-4, 1e-2) * shape[0] * shape[1]),
        log_uniform(random, 0.62, 2.5),
    )
    light = np.zeros(shape, np.float32)
    light[*random.integers(shape, size=(count, 2)).T] = random.lognormal(0, random.uniform(0.5, 2.2), count)
    light = ndimage.gaussian_filter(light, width)
    return np.asarray(light / light.max() + log_uniform(random, 1e-4, 0.3) * (1 + field(shape, 20, random)))


def _lines(along: Array, random: Generator) -> Array:
    """Narrow peaks as a function of a coordinate."""
    profile = np.zeros(4 * int(np.ptp(along)) + 8)
    count = 1 + int(len(profile) * log_uniform(random, 0.001, 0.03))
    profile[random.integers(len(profile), size=count)] = random.lognormal(0, 1.2, count)
    profile = ndimage.gaussian_filter1d(profile, 4 * log_uniform(random, 0.7, 5))
    return np.asarray((profile / profile.max())[(4 * (along - along.min())).astype(int)])


def _spectrum(shape: Shape, random: Generator) -> Array:
    y, x = np.indices(shape)
    sky, trace = (
        _lines(x + y * random.normal(0, 0.02), random),
        _lines(y + x * random.normal(0, 0.02), random),
    )
    return np.asarray(trace * (1 + sky) + sky * log_uniform(random, 0.01, 2) + log_uniform(random, 1e-3, 0.2))


def _rings(shape: Shape, random: Generator) -> Array:
    y, x = np.indices(shape)
    radius = np.hypot(y - random.uniform(-0.5, 1.5) * shape[0], x - random.uniform(-0.5, 1.5) * shape[1])
    grain = ndimage.gaussian_filter(random.lognormal(0, random.uniform(0, 1.3), shape), 0.7)
    return np.asarray(_lines(radius, random) * grain + log_uniform(random, 1e-3, 1) * 20 / (20 + radius))


def _cells(shape: Shape, random: Generator) -> Array:
    inside = (field(shape, log_uniform(random, 2, 20), random) - random.uniform(0.3, 0.75)).clip(0)
    texture = field(shape, log_uniform(random, 1, 6), random) ** random.uniform(0, 4)
    return np.asarray(inside ** random.uniform(0.2, 2) * texture + log_uniform(random, 1e-4, 0.2))


def _shading(shape: Shape, random: Generator) -> Array:
    return np.asarray(
        field(shape, log_uniform(random, 2, 40), random) * random.choice([0, 1, 1])
        + log_uniform(random, 0.03, 3)
    )


def light(shape: Shape, random: Generator) -> Array:
    return (_stars, _stars, _spectrum, _rings, _cells, _cells, _shading, _shading)[random.integers(8)](
        shape, random
    )


def stored(values: Array, random: Generator) -> Array:
    """In one of the types that instruments write, perhaps with a ceiling."""
    kind = np.dtype(random.choice(["u1", "u2", "i2", "i4", "f4"], p=[0.22, 0.28, 0.08, 0.1, 0.32]))
    top = float(np.quantile(values[::2, ::2], 1 - log_uniform(random, 1e-4, 0.05)))
    levels = np.unique(values[::3, ::3]).size
    # Stretching a handful of counts would make salt of them.
    if kind.itemsize == 1 and top > 0 and levels > 6 and (top > 255 or random.random() < 0.3):
        values = values * (255 * random.uniform(0.5, 1) / (top if random.random() < 0.5 else values.max()))
    elif top > 0 and levels > 100 and random.random() < 0.1:
        values = np.minimum(values, top)
    if kind.kind == "f":
        values = values * random.choice([1, log_uniform(random, 1e-4, 1e3)])
    return cast_values(np.asarray(values, np.float64), kind)


def exposed(scene: Array, random: Generator) -> Array:
    """(height, width, 1), from a plane of light."""
    shape, way = (scene.shape[0], scene.shape[1]), random.random()
    scene = scene.astype(np.float64).clip(0) + 1e-9
    if random.random() < 0.04:
        scene = scene * np.tile(random.uniform(0.15, 1, (2, 2)), shape)[: shape[0], : shape[1]]
    if way < 0.4:
        values = random.poisson(scene * (log_uniform(random, 0.004, 4) / scene.mean())).astype(np.float64)
        if random.random() < 0.45:
            uneven = random.random(shape) < random.choice([0.3, 1, 1])
            gains = random.lognormal(0, random.uniform(0, 0.7), shape if random.random() < 0.8 else 1)
            values *= np.where(uneven, gains, 1) * random.choice([1, log_uniform(random, 1, 30)])
    elif way < 0.47:
        values = 300 * (
            scene / scene.mean() * random.gamma(random.choice([1, 1, 2, 5]), size=shape)
        ) ** random.choice([0.5, 1])
    else:
        mean = scene * (log_uniform(random, 3, 5e4) / scene.max())
        values = random.normal(
            mean, np.sqrt(mean * random.choice([0.01, 1, 1, 1, 4]) + log_uniform(random, 0.1, 200))
        )
        values += random.choice(
            [0, 0, log_uniform(random, 10, 2000), -np.quantile(values, random.uniform(0.1, 0.9))]
        )
        values = values.clip(0) if random.random() < 0.4 else values
    if random.random() < 0.08:
        y, x = np.indices(shape)
        values[np.hypot(y / shape[0] - 0.5, x / shape[1] - 0.5) > random.uniform(0.4, 0.65)] = 0
    return stored(values, random)[..., None]
