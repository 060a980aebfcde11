"""Simulated defects that the bare command only advises on. Each returns None if it would not show."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array
from training.deciding.instruments import field, log_uniform

FEWEST_SEEN = 5


def roughness_of(clean: Array) -> float:
    """A difference between neighbours that few exceed."""
    values = clean[::3].astype(np.float64)
    least = 1 if clean.dtype.kind != "f" else 1e-3 * np.ptp(values)
    return max(float(np.quantile(np.abs(np.diff(values, axis=1)), 0.8)), least)


def is_drawn(clean: Array) -> bool:
    """In a drawing, dots and rules are content."""
    return bool((clean[1:] == clean[:-1]).mean() > 0.7)


def _raised(clean: Array, heights: Array, random: Generator) -> Array:
    is_capped = clean.dtype.kind != "f" and random.random() < 0.4
    values = clean + heights
    return cast_values(np.minimum(values, infer_range(clean).high) if is_capped else values, clean.dtype)


def hot_pixels(clean: Array, random: Generator) -> Array | None:
    is_deep, shape = clean.dtype.itemsize > 1, clean.shape[:2]
    hit = random.random(shape) < log_uniform(random, 1e-4, 0.02 if is_deep else 0.004)
    if hit.sum() < FEWEST_SEEN or (not is_deep and roughness_of(clean) > 8):
        return None
    typical = roughness_of(clean) * log_uniform(random, 5, 200) if is_deep else random.uniform(20, 55)
    heights = hit * typical * random.lognormal(0, random.uniform(0.15, 1.1 if is_deep else 0.35), shape)
    if random.random() < 0.3:
        heights = ndimage.gaussian_filter(heights, random.uniform(0.3, 0.45)) * 1.5
    heights = heights[..., None] * (np.eye(3)[random.integers(3, size=shape)] if clean.shape[2] == 3 else 1)
    if is_deep and random.random() < 0.35:
        is_dead = (hit & (random.random(shape) < random.uniform(0.1, 0.5)))[..., None]
        heights = np.where(is_dead, -random.uniform(0.4, 0.95) * clean, heights)
    return _raised(clean, heights, random)


def dust(clean: Array, random: Generator, grain: float = 3) -> Array | None:
    shape, level = clean.shape[:2], float(np.median(clean[::4, ::4]))
    crowding = field((shape[0], shape[1]), 40, random) ** random.choice([0, 0, 3])
    seeds = random.random(shape) < log_uniform(random, 2e-4, 6e-3) * crowding / crowding.mean()
    if (
        clean.dtype.itemsize > 1
        or seeds.sum() < 2 * FEWEST_SEEN
        or is_drawn(clean)
        or level < 35
        or roughness_of(clean) > 20
    ):
        return None
    widest, cover = random.uniform(2.5, 4.5), np.zeros(shape, bool)
    sizes = random.integers(3, size=shape)
    for size, radius in enumerate(np.linspace(random.uniform(0.9, 1.6), widest, 3)):
        disc = np.hypot(*np.mgrid[-4:5, -4:5] + random.uniform(-0.5, 0.5, (2, 1, 1))) < radius
        cover |= ndimage.binary_dilation(seeds & (sizes == size), disc)
    share = ndimage.gaussian_filter(cover.astype(np.float32), random.uniform(0.5, 1))[
        ..., None
    ] * random.uniform(0.55, 1)
    tone = random.uniform(190, 255) if level < random.uniform(110, 160) else random.uniform(0, 70)
    noise = random.normal(0, random.uniform(0, grain), clean.shape)
    return cast_values(clean * (1 - share) + tone * share + noise, clean.dtype)


def tracks(clean: Array, random: Generator) -> Array | None:
    shape = np.array(clean.shape[:2])
    count = int(shape.prod() * log_uniform(random, 3e-5, 1.5e-3))
    if clean.dtype.itemsize == 1 or count < 2:
        return None
    heights, typical = np.zeros(clean.shape), roughness_of(clean) * log_uniform(random, 8, 200)
    for start in random.uniform(0, shape, (count, 2)):
        angle, steps = (
            random.uniform(0, 2 * np.pi),
            np.arange(0, log_uniform(random, 3, 25), random.choice([0.5, 1])),
        )
        path = (
            start
            + np.outer(steps, [np.sin(angle), np.cos(angle)])
            + random.normal(0, random.uniform(0, 0.3), (len(steps), 2))
        )
        charge = (
            typical * random.lognormal(0, 0.5) * random.lognormal(0, random.uniform(0, 0.5), (len(steps), 1))
        )
        heights[*np.rint(path).clip(0, shape - 1).astype(int).T] = charge
    return _raised(clean, heights, random)


def lines(clean: Array, random: Generator) -> Array | None:
    if clean.dtype.itemsize == 1:
        return None
    values, roughness = clean.astype(np.float64), roughness_of(clean)
    for _ in range(random.integers(1, 7)):
        rows = values.swapaxes(0, int(random.integers(2)))
        line = rows[random.choice([0, -1, int(random.integers(len(rows)))], p=[0.05, 0.05, 0.9])]
        if random.random() < 0.3 and np.median(line) > 6 * roughness:
            line[:] = 0
        else:
            line += roughness * log_uniform(random, 5, 100)
    return cast_values(values, clean.dtype)


def holes(clean: Array, random: Generator) -> Array | None:
    """Patches without a reading, where readings are far from zero."""
    if clean.dtype.itemsize == 1 or clean.shape[2] > 1:
        return None
    shape, lowest = (clean.shape[0], clean.shape[1]), float(clean.min())
    depth = cast_values(
        clean - lowest + (float(clean.max()) - lowest + 20) * log_uniform(random, 0.15, 3), clean.dtype
    )
    height = field(shape, log_uniform(random, 1.5, 10), random) + random.normal(
        0, random.choice([0, 0.01, 0.04]), shape
    )
    gone = height < np.quantile(height, random.uniform(0.02, 0.35))
    gone[:, : random.choice([0, int(random.integers(16))])] = True
    gone |= random.random(shape) < random.choice([0, 0, 5e-4])
    return np.where(gone[..., None], 0, depth).astype(clean.dtype)


def no_picture(clean: Array, random: Generator) -> Array | None:
    if clean.dtype != np.uint8 or random.random() < 0.7:
        return None
    return np.asarray(255 * random.integers(2, size=clean.shape), np.uint8)


SIMULATED: dict[str, Callable[[Array, Generator], Array | None]] = {
    "hot pixels": hot_pixels,
    "dust": dust,
    "tracks": tracks,
    "lines": lines,
    "holes": holes,
    "no picture": no_picture,
}
