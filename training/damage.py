"""Impulses, and what happens to a picture after them."""

import io
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from denoise_cli.runtime.arrays import Array
from training.pictures import Pictures, as_image, as_pixels, octets

CLEAN_SHARE = 0.17
SPARE = 8
"""Extra pixels, so that a patch can be cut off the grid of its compression."""
RINGING_REACH = 6
KERNELS = [
    Image.Resampling[name] for name in ("BICUBIC", "BICUBIC", "BICUBIC", "BILINEAR", "LANCZOS", "NEAREST")
]

Impulses = Callable[[Array, float, Generator], Array]


def _hits(clean: Array, density: float, whole_pixel_share: float, random: Generator) -> Array:
    depth = 1 if random.random() < whole_pixel_share else clean.shape[2]
    return random.random((*clean.shape[:2], depth), np.float32) < density


def _salt(shape: tuple[int, ...], random: Generator) -> Array:
    share = random.choice([0.5, 0, 1, random.random()], p=[0.78, 0.06, 0.08, 0.08])
    return np.asarray(random.random(shape, np.float32) < share)


def salt_and_pepper(clean: Array, density: float, random: Generator) -> Array:
    hits = _hits(clean, density, 0.42, random)
    shape = clean.shape if random.random() < 0.06 else hits.shape
    return np.where(hits, np.uint8(255) * _salt(shape, random), clean)


def near_the_ends(clean: Array, density: float, random: Generator) -> Array:
    hits = _hits(clean, density, 0.3, random)
    short = random.integers(random.integers(3, 32), size=hits.shape)
    return np.where(hits, octets(np.where(_salt(hits.shape, random), 255 - short, short)), clean)


def two_levels(clean: Array, density: float, random: Generator) -> Array:
    hits = _hits(clean, density / 2, 0.5, random)
    low, high = (clean.min(), clean.max()) if random.random() < 0.3 else random.integers((0, 170), (90, 256))
    return np.where(hits, octets(np.where(_salt(hits.shape, random), high, low)), clean)


def random_values(clean: Array, density: float, random: Generator) -> Array:
    hits = _hits(clean, density, 0.25, random)
    shape = hits.shape if random.random() < 0.4 else clean.shape
    return np.where(hits, random.integers(256, size=shape, dtype=np.uint8), clean)


def bit_errors(clean: Array, density: float, random: Generator) -> Array:
    flips = random.random((*clean.shape, 8), np.float32) < density / 10
    return np.asarray(clean ^ np.packbits(flips, axis=-1)[..., 0])


def blobs(clean: Array, density: float, random: Generator) -> Array:
    noisy, square, extreme = clean.copy(), random.random() < 0.7, random.random() < 0.75
    widest = random.integers(2, 5)
    for height in range(1, widest + 1):
        count = random.poisson(density / 4 / widest * clean[..., 0].size / height**2)
        for top, left in random.integers(clean.shape[:2], size=(count, 2)):
            width = height if square else random.integers(1, widest + 1)
            value = 255 * random.integers(2) if extreme else random.integers(256)
            noisy[top : top + height, left : left + width] = value
    return noisy


KINDS: dict[Impulses, tuple[float, float]] = {
    salt_and_pepper: (0.46, 0.96),
    near_the_ends: (0.05, 0.15),
    two_levels: (0.04, 0.3),
    random_values: (0.30, 0.15),
    bit_errors: (0.06, 0.08),
    blobs: (0.09, 0.2),
}
"""How often each kind is drawn, and how often something then happens to the picture."""

HISTORIES = {
    "jpeg": 0.46,
    "resize": 0.19,
    "double": 0.06,
    "resize jpeg": 0.08,
    "jpeg resize": 0.02,
    "jpeg shifted": 0.05,
    "webp": 0.04,
    "grain": 0.06,
    "levels jpeg": 0.03,
    "grain jpeg": 0.01,
}


def compressed(pixels: Array, name: str, quality: int, **options: int) -> Array:
    image = as_image(pixels)
    image.save(file := io.BytesIO(), name, quality=quality, **options)
    return as_pixels(Image.open(file).convert(image.mode))


def jpeg(pixels: Array, random: Generator) -> Array:
    quality = random.choice([75, 90, 95, int(random.integers(70, 99)), int(random.integers(45, 99))])
    return compressed(
        pixels, "JPEG", int(quality), subsampling=int(random.choice([2, 0, 1], p=[0.8, 0.16, 0.04]))
    )


def some_density(random: Generator) -> float:
    rare, common, dense = (
        10 ** random.uniform(-3.3, -2),
        10 ** random.uniform(-1.7, -0.6),
        random.uniform(0.15, 0.62),
    )
    return float(random.choice([rare, common, dense], p=[0.1, 0.55, 0.35]))


def _in_part(clean: Array, noisy: Array, random: Generator) -> tuple[Array, Array]:
    """Noise on one side of a line; on the other, the clean picture or a plain border."""
    clean, noisy, turns = clean.copy(), noisy.copy(), int(random.integers(4))
    rows = np.s_[: random.integers(2, len(clean) * 2 // 3)]
    if random.random() < 0.6:
        np.rot90(clean, turns)[rows] = random.choice([0, 255, 255, int(random.integers(256))])
    np.rot90(noisy, turns)[rows] = np.rot90(clean, turns)[rows]
    return clean, noisy


def history(random: Generator) -> tuple[list[str], float]:
    """What happens to a picture, and by what factor that enlarges it."""
    steps = str(random.choice(list(HISTORIES), p=list(HISTORIES.values()))).split()
    factor = 2 ** random.uniform(-0.75, 1.2) if "resize" in steps else 1
    factor = random.choice([2, 2, 2, 2, 3]) if "double" in steps else factor
    return steps, float(factor)


def aged(
    clean: Array, noisy: Array, hit: Array, steps: list[str], factor: float, random: Generator
) -> tuple[Array, Array, Array]:
    """The noisy picture after its history. The clean one and the 8-bit map of hits follow its shape."""
    for step in steps:
        if step in ("resize", "double"):
            kernel = Image.Resampling.NEAREST if step == "double" else KERNELS[random.integers(len(KERNELS))]
            size = (int(clean.shape[1] * factor), int(clean.shape[0] * factor))
            clean, noisy, hit = (as_pixels(as_image(a).resize(size, kernel)) for a in (clean, noisy, hit))
        elif step == "jpeg":
            noisy = jpeg(noisy, random)
        elif step == "shifted":
            top, left = random.integers(SPARE, size=2)
            clean, noisy, hit = clean[top:, left:], jpeg(noisy[top:, left:], random), hit[top:, left:]
        elif step == "webp":
            noisy = compressed(noisy, "WEBP", int(random.integers(60, 96)), method=1)
        elif step == "levels":
            low, high = random.uniform((0, 190), (50, 255))
            clean, noisy = (octets(low + a * ((high - low) / 255)) for a in (clean, noisy))
        else:
            noisy = octets(noisy + random.normal(0, random.uniform(1, 10), noisy.shape))

    return clean, noisy, hit


class Example(NamedTuple):
    damaged: Array
    target: Array
    """Away from the impulses it equals `damaged`: grain and compression there are not ours to touch."""
    smeared: bool
    has_impulses: bool


def example(
    pictures: Pictures, side: int, channels: int, random: Generator, clean_share: float = CLEAN_SHARE
) -> Example:
    stays_clean = random.random() < clean_share
    kind = list(KINDS)[random.choice(len(KINDS), p=[share for share, _ in KINDS.values()])]
    happens = random.random() < (0.5 if stays_clean else KINDS[kind][1])
    steps, factor = history(random) if happens else ([], 1.0)
    source_side = int((side + 2 * SPARE) / factor) + 1
    clean, drawn = pictures.patch(source_side, channels, random, stays_clean=stays_clean)
    if drawn and random.random() < 0.4 and factor == 1:
        steps = []
    noisy = clean if stays_clean else kind(clean, some_density(random) / (1 + drawn), random)
    if random.random() < 0.06:
        clean, noisy = _in_part(clean, noisy, random)
    hit = np.uint8(255) * (noisy != clean)

    clean, noisy, hit = aged(clean, noisy, hit, steps, factor, random)
    smeared = bool({"jpeg", "webp", "resize"} & set(steps))
    near = hit > 0
    if smeared:
        near = ndimage.maximum_filter(near.any(axis=2), 2 * RINGING_REACH + 1)[..., None]
    top, left = random.integers(SPARE, size=2) * (random.random() < 0.25)
    window = np.s_[top : top + side, left : left + side]
    return Example(noisy[window], np.where(near, clean, noisy)[window], smeared, bool(hit[window].any()))
