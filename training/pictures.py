"""Clean pictures, in all the looks that can be mistaken for noise."""

import zlib
from collections.abc import Callable
from pathlib import Path

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageFilter
from scipy import ndimage

from denoise_cli.runtime.arrays import Array
from training.drawings import drawing

HELD_OUT_ONE_IN = 10
LARGE_SIDE, CUT_SIDE, CUTS_AT_A_SCALE = 400, 288, 3
DRAWINGS, DRAWN_SHARE = 500, 0.12
ORDERED_DITHER = np.array([[0, 8, 2, 10], [12, 4, 14, 6], [3, 11, 1, 9], [15, 7, 13, 5]]) / 16 + 1 / 32


def photograph_files(folder: Path, *, held_out: bool) -> list[Path]:
    """A tenth of the files, chosen by name, is never trained on."""
    files = sorted(path for path in folder.rglob("*") if path.suffix.lower() in (".png", ".jpg", ".jpeg"))
    return [path for path in files if (zlib.crc32(path.name.encode()) % HELD_OUT_ONE_IN == 0) == held_out]


def _cuts(path: Path, random: Generator) -> list[Array]:
    """A small photograph whole; of a large one, pieces at its own scale and at reduced ones."""
    with Image.open(path) as file:
        image = file.convert("RGB")
    if min(image.size) <= LARGE_SIDE:
        return [np.asarray(image)]
    cuts = []
    for factor in (f for f in (1, 1, 2, 3, 4) if min(image.size) // f >= CUT_SIDE):
        pixels = np.asarray(image.reduce(factor))
        for _ in range(CUTS_AT_A_SCALE if min(pixels.shape[:2]) > LARGE_SIDE else 1):
            cuts.append(_crop(pixels, CUT_SIDE, random).copy())
    return cuts


def _crop(pixels: Array, side: int, random: Generator) -> Array:
    short = [(0, max(side - length, 0)) for length in pixels.shape[:2]]
    pixels = np.pad(pixels, [*short, (0, 0)], "symmetric") if np.any(short) else pixels
    top, left = (random.integers(length - side + 1) for length in pixels.shape[:2])
    return pixels[top : top + side, left : left + side]


def octets(values: Array) -> Array:
    return np.asarray(np.rint(values).clip(0, 255), np.uint8)


def as_image(pixels: Array) -> Image.Image:
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))


def as_pixels(image: Image.Image) -> Array:
    return np.atleast_3d(np.asarray(image))


def sharpened(pixels: Array, random: Generator) -> Array:
    unsharp = ImageFilter.UnsharpMask(random.uniform(0.5, 2), int(random.integers(60, 300)), 0)
    return as_pixels(as_image(pixels).filter(unsharp))


def grainy(pixels: Array, random: Generator) -> Array:
    grain = np.asarray(random.normal(0, random.uniform(2, 28), pixels.shape))
    if random.random() < 0.3:
        grain = grain[..., :1]
    if random.random() < 0.2:
        grain = 2 * ndimage.gaussian_filter(grain, (0.6, 0.6, 0))
    return octets(pixels + grain * (np.sqrt(pixels / 128) if random.random() < 0.3 else 1))


def dithered(pixels: Array, random: Generator) -> Array:
    image, way = as_image(pixels), random.integers(6)
    if way < 3:
        rgb = image.convert("RGB")
        palette = rgb.quantize(int(random.integers(4, 64)), Image.Quantize.FASTOCTREE) if way == 0 else None
        return as_pixels((rgb.quantize(palette=palette) if palette else rgb.convert("P")).convert(image.mode))
    if way == 3:
        return np.dstack([np.asarray(band.convert("1").convert("L")) for band in image.split()])
    y, x = np.indices(pixels.shape[:2])
    if way == 4:
        step = 255 / random.integers(1, 8)
        return octets(np.floor(pixels / step + ORDERED_DITHER[y % 4, x % 4, None]) * step)
    angle, pitch = random.uniform(0, np.pi), random.uniform(0.7, 2)
    along, across = x * np.cos(angle) + y * np.sin(angle), y * np.cos(angle) - x * np.sin(angle)
    screen = 127.5 + 64 * (np.cos(pitch * along) + np.cos(pitch * across))
    return octets(127.5 + (pixels - screen[..., None]) * random.uniform(1, 8))


def stretched(pixels: Array, random: Generator) -> Array:
    return octets((pixels - random.uniform(60, 190)) * random.uniform(1.1, 2.5) + 128)


def vivid(pixels: Array, random: Generator) -> Array:
    grey = pixels.mean(axis=2, keepdims=True)
    return octets(grey + (pixels - grey) * random.uniform(1.2, 2.5))


def toned(pixels: Array, random: Generator) -> Array:
    gains = random.uniform(0.3, 1.1) * random.uniform(0.7, 1.2, pixels.shape[2])
    return octets(255 * (pixels / 255) ** random.uniform(0.6, 1.7) * gains + random.choice([0, 16]))


LOOKS: dict[Callable[[Array, Generator], Array], tuple[float, float]] = {
    stretched: (0.08, 0.15),
    vivid: (0.15, 0.15),
    toned: (0.12, 0.12),
    grainy: (0.04, 0.25),
    sharpened: (0.04, 0.35),
    dithered: (0.003, 0.13),
}
"""The chance of each look in a picture that will get impulses, and in one that will stay clean."""


class Pictures:
    def __init__(self, folder: Path, seed: int, *, held_out: bool = False) -> None:
        random = np.random.default_rng([seed, held_out])
        files = photograph_files(folder, held_out=held_out)
        if not files:
            raise SystemExit(f"{folder}: too few PNG or JPEG photographs")
        self._photographs = [cut for path in files for cut in _cuts(path, random)]
        self._drawings = [drawing(random) for _ in range(DRAWINGS // (HELD_OUT_ONE_IN if held_out else 1))]

    def patch(self, side: int, channels: int, random: Generator, *, stays_clean: bool) -> tuple[Array, bool]:
        """uint8 (side, side, channels), and whether it is a drawing."""
        drawn = random.random() < DRAWN_SHARE * (1 + stays_clean / 2)
        pool = self._drawings if drawn else self._photographs
        aliased = not drawn and side <= 144 and random.random() < (0.25 if stays_clean else 0.04)
        pixels = _crop(pool[random.integers(len(pool))], side << aliased, random)[
            :: 1 + aliased, :: 1 + aliased
        ]
        if not drawn or random.random() < 0.15:
            pixels = np.rot90(pixels, int(random.integers(4)))[:: random.choice([1, -1])]
        if random.random() < 0.25:
            pixels = pixels[..., random.permutation(3)]
        if channels == 1 or random.random() < 0.04:
            pixels = as_pixels(as_image(pixels).convert("L")).repeat(channels, axis=2)
        for look, chances in LOOKS.items():
            if random.random() < chances[stays_clean] / (1 + 3 * drawn):
                pixels = look(pixels, random)
        return pixels, drawn
