"""Simulated hot pixels and cosmic rays. Each function gives what they add to a clean frame."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array
from training.deciding.instruments import log_uniform
from training.sharp.scenes import FINE, binned

BILINEAR = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
"""How demosaicing spreads a red or blue photosite, and a green one."""
LATTICE_SHARE, POINTS_SHARE, AIMED_SHARE = 0.12, 0.12, 0.4


def _typical_height(clean: Array, random: Generator) -> Array:
    """(height, width). It follows the noise, the whole picture's range, or the contrast nearby."""
    plane, way = clean[..., 0].astype(np.float64), random.random()
    scale, step, least_sigma = calibrate(clean[..., 0])
    sigma = np.median(residuals(scale.to_grey(plane), least_sigma).sigma[::4, ::4])
    noise = max(float(sigma), min(step, 2) if clean.dtype == np.uint8 else step) * scale.span / 255
    if clean.dtype == np.uint8:
        return np.full(plane.shape, log_uniform(random, min(max(5 * noise, 12), 200), 255))
    if way < 0.25:
        contrast = ndimage.maximum_filter(plane, 5) - ndimage.minimum_filter(plane, 5)
        return np.asarray((contrast + 4 * noise) * log_uniform(random, 1, 10))
    height = (
        noise * log_uniform(random, 5, 500) if way < 0.8 else np.ptp(plane) * log_uniform(random, 0.1, 30)
    )
    return np.full(plane.shape, max(height, 5 * noise))


def _on_the_picture(clean: Array, count: int, random: Generator) -> Array:
    """(count, 2): places on peaks and edges. Defects there are rare, and are the hard ones."""
    plane = ndimage.uniform_filter(clean[..., 0].astype(np.float64), 3)
    bounds = np.cumsum(np.hypot(*np.gradient(plane)) ** 1.5)
    return np.transpose(
        np.divmod(np.searchsorted(bounds, random.uniform(0, bounds[-1], count)), plane.shape[1])
    )


def _struck(clean: Array, density: float, random: Generator) -> Array:
    """At random or, like a sensor's focusing pixels, on a lattice."""
    hit = random.random(clean.shape[:2]) < density
    if random.random() < AIMED_SHARE:
        hit[*_on_the_picture(clean, 4, random).T] = True
    if random.random() < LATTICE_SHARE:
        down, across = random.integers(5, 30, 2)
        hit[:] = False
        hit[random.integers(down) :: down, random.integers(across) :: random.choice([down, across])] = True
    return np.asarray(hit)


def _clustered(heights: Array, random: Generator) -> Array:
    """Some grow into clusters of up to 3x3."""
    share, unevenness, grown = random.uniform(0, 1), random.choice([0, 0.1, 0.3, 0.45]), heights.copy()
    for row, column in np.argwhere(heights)[:150]:
        if random.random() < share:
            high, wide = random.choice([1, 2, 2, 3, 3], 2)
            block = grown[row : row + high, column : column + wide]
            is_bad = random.random(block.shape) < random.choice([0.6, 1, 1])
            block[is_bad] = heights[row, column] * random.lognormal(0, unevenness, is_bad.sum())
    return grown


def _demosaiced(heights: Array, random: Generator) -> Array:
    colours = random.choice([0, 1, 1, 2], heights.shape)
    planes = [
        ndimage.convolve(heights * (colours == colour), BILINEAR[colour == 1] ** random.uniform(0.8, 1.5))
        for colour in range(3)
    ]
    # Better methods let the detail of one colour into the others.
    return np.asarray(np.dstack(planes) + heights[..., None] * random.choice([0, random.uniform(0, 0.5)]))


def hot_pixels(clean: Array, random: Generator) -> Array:
    shape, is_colour = clean.shape[:2], clean.shape[2] == 3
    density = log_uniform(random, 1e-4, 0.01 if random.random() < 0.85 else 0.1)
    hit = _struck(clean, density, random)
    heights = hit * _typical_height(clean, random) * random.lognormal(0, random.uniform(0, 1) ** 2, shape)
    dead_share = random.choice([0, 0, 0.1, 0.5, 1] if clean.dtype == np.uint8 else [0, 0, 0, 0.1, 0.5])
    heights[random.random(shape) < dead_share] *= -1
    if is_colour and density < 0.005 and random.random() < 0.45:
        return _demosaiced(heights, random)
    if density < 0.01 and random.random() < 0.45:
        heights = _clustered(heights, random)
    if random.random() < 0.15:
        # Charge leaks into the neighbours.
        heights = ndimage.gaussian_filter(heights, random.uniform(0.25, 0.44))
    added = heights[..., None] * (
        np.eye(3)[random.integers(3, size=shape)] if is_colour and random.random() < 0.5 else 1
    )
    if random.random() < 0.2:
        # The worst are stuck at the ends of the range.
        low, high = (end - clean.astype(float) for end in infer_range(clean))
        return np.asarray(np.where(added > 0.5 * abs(added).max(), high, np.where(added < 0, low, added)))
    return np.asarray(np.maximum(added, -clean.astype(float)) if clean.min() >= 0 else added)


def cosmic_rays(clean: Array, random: Generator) -> Array:
    """Points, straight tracks and worms. Their charge stays in the pixels that they cross, or diffuses."""
    if random.random() < POINTS_SHARE:
        hit = _struck(clean, log_uniform(random, 1e-4, 0.02), random)
        return np.asarray((hit * _typical_height(clean, random))[..., None])
    shape, diffuses = np.array(clean.shape[:2]), random.random() < 0.45
    fineness, longest = FINE if diffuses else 1, random.choice([2, 8, 16, 16, 30, 50, 120])
    charge, adds_up = np.zeros(fineness * shape, np.float32), diffuses or random.random() < 0.6
    spread, unevenness, jitter = random.uniform(0, (1, 0.5, 0.35)) * (
        1,
        1,
        not diffuses and random.random() < 0.75,
    )
    count, is_aimed = (
        1 + int(shape.prod() * log_uniform(random, 3e-5, 0.015 / longest)),
        random.random() < AIMED_SHARE,
    )
    middles = np.vstack(
        [random.uniform(0, shape, (count, 2)), _on_the_picture(clean, 5 * is_aimed, random) + 0.5]
    )
    for middle in middles:
        steps = 1 + int(3 * random.uniform(0, longest))
        angles = (
            random.uniform(0, 2 * np.pi)
            if longest > 30 or random.random() < 0.9
            else np.pi / 4 * random.integers(4)
        ) + np.cumsum(random.normal(0, random.choice([0, 0, 0.15]), steps))
        path = np.cumsum([np.sin(angles), np.cos(angles)], axis=1).T / 3 + random.normal(
            0, jitter, (steps, 2)
        )
        path += middle - path[steps // 2]
        at = tuple((fineness * path[((path >= 0) & (path < shape)).all(axis=1)]).astype(int).T)
        deposits = random.lognormal(0, spread) * random.lognormal(0, unevenness, len(at[0]))
        (np.add if adds_up else np.maximum).at(charge, at, deposits / (min(steps, 3) if adds_up else 1))
    if diffuses:
        charge = FINE**2 * binned(ndimage.gaussian_filter(charge, FINE * random.uniform(0.1, 0.4)))
    elif random.random() < 0.3:
        # A track clips the corners of some pixels beside it.
        charge += (
            ndimage.maximum_filter(charge, 3) * (random.random(shape) < 0.15) * random.uniform(0, 0.15, shape)
        )
    return np.asarray((charge * _typical_height(clean, random))[..., None])
