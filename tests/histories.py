"""Impulse noise in the forms in which it arrives. Each takes a clean picture, and returns it and the damaged
one."""

import numpy as np
from PIL import Image, ImageFilter
from scipy import ndimage

from denoise_cli import add_noise
from training.simulate.histories import compressed


def _resized(clean, factor, kernel=Image.Resampling.BICUBIC):
    size = [round(factor * side) for side in clean.shape[1::-1]]
    return [
        np.asarray(Image.fromarray(a).resize(size, kernel)) for a in (clean, add_noise(clean, 0.1, seed=0))
    ]


def _with_grain(pixels):
    return np.rint(np.random.default_rng(0).normal(pixels, 4)).clip(0, 255).astype(np.uint8)


def _blobs(clean):
    seeds = add_noise(np.full(clean.shape[:2], 128, np.uint8), 0.005, seed=0)
    white, black = (ndimage.maximum_filter(seeds == end, 2) for end in (255, 0))
    return np.where(white.T, 255, np.where(black.T, 0, clean.T)).T.astype(np.uint8)


def _pixels(clean, density):
    return add_noise(clean, density, whole_pixels=True, seed=0)


HISTORIES = {
    "5%, JPEG 80": lambda c: (c, compressed(add_noise(c, 0.05, seed=0))),
    "30% of pixels, JPEG 95": lambda c: (c, compressed(_pixels(c, 0.3), quality=95)),
    "10% of pixels, WebP": lambda c: (c, compressed(_pixels(c, 0.1), "WEBP")),
    "10% of pixels, JPEG twice": lambda c: (c[3:, 5:], compressed(compressed(_pixels(c, 0.1))[3:, 5:])),
    "10%, enlarged": lambda c: _resized(c, 1.4),
    "10%, reduced": lambda c: _resized(c, 0.8),
    "20%, then grain": lambda c: (c, _with_grain(add_noise(c, 0.2, seed=0))),
    "20%, then levels": lambda c: [np.uint8(20 + a * 0.8) for a in (c, add_noise(c, 0.2, seed=0))],
    "20% random": lambda c: (c, add_noise(c, 0.2, kind="random", seed=0)),
    "2x2 blobs": lambda c: (c, _blobs(c)),
}


def best_median(clean, damaged, score):
    return max(score(clean, ndimage.median_filter(damaged, side, axes=(0, 1))) for side in (3, 5, 7))


LOOKS = {
    "as they are": lambda c: c,
    "JPEG": compressed,
    "sharpened": lambda c: np.asarray(Image.fromarray(c).filter(ImageFilter.UnsharpMask(1, 200, 0))),
    "aliased": lambda c: c[::2, ::2],
    "grainy": lambda c: np.random.default_rng(0).normal(c, 15).clip(0, 255).astype(np.uint8),
    "dithered": lambda c: np.asarray(Image.fromarray(c).convert("RGB").convert("P").convert("RGB")),
}
"""Clean pictures that can be taken for noisy ones."""
