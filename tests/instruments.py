"""Simulated frames from instruments. Each function takes a seed, and returns the damaged frame and the clean
one. They are kept apart from the simulators in training/, so that the networks meet damage that they were
not fitted on."""

import numpy as np
from pictures import cat, face
from scipy import ndimage


def _spots(random, shape, count, heights, width):
    plane = np.zeros(shape)
    plane[*(random.integers(8, side - 8, count) for side in shape)] = heights * 2 * np.pi * width**2
    return ndimage.gaussian_filter(plane, width)


def soft_scene(side=160):
    return ndimage.gaussian_filter(face(side).astype(float), 4)


def with_soft_spots(seed, width=1.0):
    random = np.random.default_rng(seed)
    clean = random.normal(2000 + 8 * soft_scene(), 50)
    damaged = clean + _spots(random, clean.shape, 25, random.uniform(2000, 9000, 25), width)
    return damaged.astype(np.uint16), clean.astype(np.uint16)


def with_hot_photosites(seed):
    random = np.random.default_rng(seed)
    clean = ndimage.gaussian_filter(cat(160) / 2, (3, 3, 0)) + random.normal(0, 1.5, (160, 160, 3))
    hot = np.zeros_like(clean)
    hot[10::20, 10::20] = 110 * np.eye(3)[random.choice([0, 2], (8, 8))]
    damaged = clean + ndimage.convolve(hot, np.outer([1, 2, 1], [1, 2, 1])[..., None] / 4)
    return np.rint(damaged).astype(np.uint8), np.rint(clean).astype(np.uint8)


def night_sky(random, side, seeing):
    count = side * side // 1200
    stars = _spots(random, (side, side), count, 10 ** random.uniform(1.5, 4, count), seeing)
    glow = ndimage.gaussian_filter1d(3000.0 * (np.arange(side) % 70 == 45), 1.7)
    return (random.poisson(120 + stars + glow) + random.normal(0, 5, stars.shape)).astype(np.float32)


def struck_by_tracks(clean, random, count, noise=12):
    """Their charge goes with the frame's noise."""
    damaged, shape = clean.copy(), np.array(clean.shape)[:, None]
    for _ in range(count):
        start, angle = random.uniform(0, shape), random.uniform(0, 2 * np.pi)
        path = start + np.outer([np.sin(angle), np.cos(angle)], np.arange(0, random.uniform(1, 30), 0.3))
        rows, columns = np.rint(path[:, ((path > 0) & (path < shape - 1)).all(axis=0)]).astype(int)
        charge = noise * random.uniform(12.5, 75)
        np.add.at(damaged, (rows, columns), charge * random.uniform(0.5, 1.5, rows.size))
    return damaged


def with_tracks(seed, side=200, seeing=1.4, count=20):
    random = np.random.default_rng(seed)
    clean = night_sky(random, side, seeing)
    return struck_by_tracks(clean, random, count), clean


def with_bad_lines(seed):
    clean = np.random.default_rng(seed).poisson(500 + 8 * soft_scene()).astype(np.uint16)
    damaged = clean.copy()
    damaged[:, [30, 90, 91, -1]] += 400
    damaged[[0, 70, 71]], damaged[120] = 0, 1500
    return damaged, clean


def with_holes(seed):
    clean = np.rint(4000 + 30 * soft_scene()).astype(np.uint16)
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), 4)
    return clean * (field < np.quantile(field, 0.85)), clean


def error_left(damaged, clean, restored):
    """As a share of the summed absolute error that there was."""
    return np.abs(restored - clean.astype(float)).sum() / np.abs(damaged - clean.astype(float)).sum()


def far_from_damage(damaged, clean):
    return ~ndimage.maximum_filter(damaged != clean, 7)


def grain(shape, level=100, sigma=2):
    return np.random.default_rng(0).normal(level, sigma, shape)
