"""Impulse noise. Each kind takes an 8-bit picture and a density, and returns the noisy picture."""

import numpy as np

from denoise_cli.image.corruption import Corruption
from denoise_cli.image.levels import Range, cast_values, infer_range, observed_range, type_range
from denoise_cli.image.noise import corrupt
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import GAMMA, Random, octets


def _hits(clean: Array, density: float, whole_pixel_share: float, random: Random) -> Array:
    depth = 1 if random.chance(whole_pixel_share) else clean.shape[2]
    return random.random((*clean.shape[:2], depth), np.float32) < density


def _salt(shape: tuple[int, ...], random: Random) -> Array:
    return random.random(shape, np.float32) < random.pick({0.5: 0.7, 0: 0.1, 1: 0.11, random.random(): 0.09})


def ends_of(clean: Array, random: Random) -> Range:
    """Where a faulty sensor, a converter or a script would put impulses."""
    nominal, seen = infer_range(clean), observed_range(clean)
    if clean.dtype.itemsize == 1 or not seen.span:
        return nominal
    if clean.dtype.kind == "f":
        return seen if random.chance(0.7) else nominal
    whole = type_range(clean.dtype)
    bits = Range(min(seen.low, 0), min(2 ** max(int(seen.high).bit_length(), 8) - 1, whole.high))
    return random.one_of(nominal, bits, bits, whole if clean.dtype.itemsize == 2 else bits)


def salt_and_pepper(clean: Array, density: float, random: Random) -> Array:
    """At any depth. In colour it may give pure colours, or strike only one channel."""
    hits = _hits(clean, density, 0.43, random)
    ends = cast_values(np.array(ends_of(clean, random)), clean.dtype)
    is_salt = _salt(clean.shape if random.chance(0.06) else hits.shape, random)
    if random.chance(0.04):
        hits = hits & (np.arange(clean.shape[2]) == random.integers(clean.shape[2]))
    return np.where(hits, ends[1 * is_salt], clean)


def wild_samples(clean: Array, random: Random) -> Array:
    """One sample far beyond the picture's values, or a few."""
    noisy, seen = clean.copy(), observed_range(clean)
    wild = np.array(seen.high + (seen.span + 1) * random.log_uniform(2, 1e4) * random.one_of(1, 1, -1))
    noisy.flat[random.integers(noisy.size, size=random.one_of(1, 1, 2, 4))] = cast_values(wild, clean.dtype)
    return noisy


def _near_the_ends(clean: Array, density: float, random: Random) -> Array:
    hits = _hits(clean, density, 0.3, random)
    short = random.integers(random.integers(3, 32), size=hits.shape)
    return np.where(hits, octets(np.where(_salt(hits.shape, random), 255 - short, short)), clean)


def _two_levels(clean: Array, density: float, random: Random) -> Array:
    hits = _hits(clean, density * random.one_of(0.5, 1.5), 0.4, random)
    low, high = (clean.min(), clean.max()) if random.chance(0.2) else random.integers((0, 170), (90, 256))
    return np.where(hits, octets(np.where(_salt(hits.shape, random), high, low)), clean)


def random_values(clean: Array, density: float, random: Random) -> Array:
    """At any depth."""
    if clean.dtype != np.uint8:
        return corrupt(clean, Corruption(density, "random", range=ends_of(clean, random)), random)
    hits = _hits(clean, density, 0.25, random)
    shape = hits.shape if random.chance(0.4) else clean.shape
    return np.where(hits, random.integers(256, size=shape, dtype=np.uint8), clean)


def _bit_errors(clean: Array, density: float, random: Random) -> Array:
    flips = random.random((*clean.shape, 8), np.float32) < density / 10
    return np.asarray(clean ^ np.packbits(flips, axis=-1)[..., 0])


def _blobs(clean: Array, density: float, random: Random) -> Array:
    noisy, widest = clean.copy(), random.one_of(2, 3, 4)
    is_square, is_extreme = random.chance(0.7), random.chance(0.75)
    for height in range(1, widest + 1):
        count = random.poisson(density / 4 / widest * clean[..., 0].size / height**2)
        for top, left in random.integers(clean.shape[:2], size=(count, 2)):
            width = height if is_square else random.integers(1, widest + 1)
            value = random.one_of(0, 255) if is_extreme else random.integers(256)
            noisy[top : top + height, left : left + width] = value
    return noisy


def _few_colours(clean: Array, density: float, random: Random) -> Array:
    """Whole pixels in one colour or a few: pure ones, any, or greys."""
    shape = random.one_of(1, 1, 2, 3, 6), 1 if random.chance(0.4) else clean.shape[2]
    colours = random.integers(256, size=shape, dtype=np.uint8)
    colours = octets(255 * (colours > 127)) if shape[1] > 1 and random.chance(0.4) else colours
    specks = colours[random.integers(len(colours), size=clean.shape[:2])]
    return np.where(_hits(clean, density / 2, 1, random), specks, clean)


def _failed_paths(clean: Array, density: float, random: Random) -> Array:
    """A path tracer's fireflies, or the black pixels that it makes of NaN. Both gather on some surfaces."""
    gathering = random.field(clean.shape, random.log_uniform(6, 40))[..., None] ** random.one_of(0, 2, 4)
    hits = random.random(gathering.shape) < density / 2 * gathering
    if random.chance(0.3):
        return np.where(hits, octets(clean * random.one_of(0, 0, random.uniform(0, 0.5))), clean)
    # One sample in many carries a lamp's whole light, tinted by what it bounced off.
    tints = random.random((random.one_of(1, 2, 4), clean.shape[2])) ** random.one_of(0, 1, 4)
    tints = (tints / tints.max(axis=1, keepdims=True))[random.integers(len(tints), size=clean.shape[:2])]
    added = random.log_uniform(0.03, 2) * random.pareto(random.uniform(0.7, 2), hits.shape) * tints
    return np.where(hits, octets(255 * ((clean / 255) ** GAMMA + added) ** (1 / GAMMA)), clean)


KINDS = {
    salt_and_pepper: (0.46, 0.96),
    _near_the_ends: (0.07, 0.15),
    _two_levels: (0.07, 0.2),
    random_values: (0.30, 0.15),
    _bit_errors: (0.06, 0.08),
    _blobs: (0.09, 0.2),
    _few_colours: (0.05, 0.5),
    _failed_paths: (0.05, 0.3),
}
"""How often each kind is drawn, and how often the picture is then compressed or resized."""


def some_density(random: Random) -> float:
    rare, common = random.log_uniform(5e-4, 0.01), random.log_uniform(0.02, 0.25)
    return random.pick({rare: 0.1, common: 0.55, random.uniform(0.15, 0.62): 0.35})
