"""Clean pictures, real and simulated, in all the looks that can be mistaken for noise."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageFilter
from scipy.ndimage import gaussian_filter

from denoise_cli.runtime.arrays import Array
from training.corpus import Pool
from training.simulate.basics import (
    Random,
    Shape,
    as_grey,
    as_image,
    as_pixels,
    binned,
    enlarged,
    octets,
    turned,
)
from training.simulate.graphics import graphic
from training.simulate.light import light
from training.simulate.sensors import exposed, stored


def _sharpened(pixels: Array, random: Random) -> Array:
    unsharp = ImageFilter.UnsharpMask(random.uniform(0.5, 2), int(random.integers(60, 300)), 0)
    return as_pixels(as_image(pixels).filter(unsharp))


def _grainy(pixels: Array, random: Random) -> Array:
    depth = 1 if random.chance(0.3) else pixels.shape[2]
    grain = np.asarray(random.normal(0, random.uniform(2, 28), (*pixels.shape[:2], depth)))
    grain = 2 * gaussian_filter(grain, 0.6, axes=(0, 1)) if random.chance(0.2) else grain
    return octets(pixels + grain * (np.sqrt(pixels / 128) if random.chance(0.3) else 1))


def _paletted(pixels: Array, random: Random) -> Array:
    rgb = (image := as_image(pixels)).convert("RGB")
    few = rgb.quantize(palette=rgb.quantize(int(random.integers(4, 64)), Image.Quantize.FASTOCTREE))
    return as_pixels((few if random.chance(0.33) else rgb.convert("P")).convert(image.mode))


def _screened(pixels: Array, random: Random) -> Array:
    y, x = random.uniform(0.7, 2) * np.indices(pixels.shape[:2])
    screen = 127.5 + 64 * np.cos(turned(y, x, random.uniform(0, np.pi))).sum(axis=0)
    return octets(127.5 + (pixels - screen[..., None]) * random.uniform(1, 8))


def _woven(pixels: Array, random: Random) -> Array:
    """Fine stripes or a plaid, as of cloth, blinds and bricks. They bend with the surface."""
    shape, (down, across) = pixels.shape, np.indices(pixels.shape[:2])
    bend = random.field(shape, random.log_uniform(10, 40)) * random.uniform(0, 14)
    period, depth = random.log_uniform(2.2, 9), random.uniform(0.1, 0.7)
    ways = turned(down + bend, across + bend[::-1], random.uniform(0, np.pi))[: random.one_of(1, 1, 1, 2)]
    waves = np.tanh(random.uniform(0.8, 3) * np.cos(np.multiply(ways, 2 * np.pi / period))).mean(axis=0)
    cloth = (random.field(shape, 15) - random.uniform(-0.5, 0.5)) * random.log_uniform(2, 30)
    return octets(pixels * (1 + depth * waves * cloth.clip(0, 1))[..., None])


def _rimmed(pixels: Array, random: Random) -> Array:
    """With a thin dark or light line along two sides, as a scanner or a frame grabber leaves."""
    rimmed, width = pixels.copy(), random.one_of(1, 1, 2, 3)
    kept, tone = random.uniform(0, 0.4), random.one_of(0, 0, 255)
    for rim in np.s_[:width], np.s_[:, : width * random.integers(2)]:
        rimmed[rim] = octets(kept * pixels[rim] + (1 - kept) * tone)
    return rimmed


def _dithered(pixels: Array, random: Random) -> Array:
    """To a few tones of any value, perhaps in shapes on a plain ground, or at a coarser grain."""
    steps, order = random.one_of(1, 1, 1, 2, 3, 5, 7), np.zeros((1, 1))
    if random.chance(0.25):
        height = random.field(pixels.shape, random.log_uniform(6, 30))[..., None] - 0.55
        pixels = octets(np.where(height > 0, pixels * 0.3 + 400 * height, random.one_of(0, 255, 255)))
    levels, rest = np.divmod(pixels * (steps / 255), 1)
    if random.chance(0.5):
        for _ in range(random.integers(1, 4)):
            order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
        levels += rest > ((order + 0.5) / order.size)[*np.indices(pixels.shape[:2]) % len(order), None]
    else:
        # Error diffusion between the two nearest tones.
        levels += np.dstack([np.asarray(band.convert("1")) for band in as_image(octets(255 * rest)).split()])
    dark, bright = (0, 255) if random.chance(0.5) else random.uniform((0, 170), (80, 255))
    tones = octets(dark + levels * ((bright - dark) / steps))
    tones = enlarged(tones, 2, pixels.shape) if random.chance(0.17) else tones
    return as_grey(tones) if random.chance(0.2) else tones


def _thresholded(pixels: Array, random: Random) -> Array:
    soft = gaussian_filter(pixels.mean(axis=2, keepdims=True), random.uniform(0.5, 3))
    return octets(255 * (soft > np.quantile(soft, random.uniform(0.15, 0.85))))


def _toned(pixels: Array, random: Random) -> Array:
    gains = random.uniform(0.3, 1.1) * random.uniform(0.7, 1.2, pixels.shape[2])
    return octets(255 * (pixels / 255) ** random.uniform(0.6, 1.7) * gains + random.one_of(0, 16))


def _dim(pixels: Array, random: Random) -> Array:
    return octets(pixels * random.uniform(0.08, 0.4) + random.one_of(0, random.uniform(0, 20)))


def _vivid(pixels: Array, random: Random) -> Array:
    return octets(pixels + (pixels - pixels.mean(axis=2, keepdims=True)) * random.uniform(0.2, 1.5))


def _stretched(pixels: Array, random: Random) -> Array:
    return octets((pixels - random.uniform(60, 190)) * random.uniform(1.1, 2.5) + 128)


LOOKS: dict[Callable[[Array, Random], Array], tuple[float, float]] = {
    lambda pixels, random: pixels[..., random.permutation(pixels.shape[2])]: (0.25, 0.25),
    lambda pixels, random: ~pixels: (0.05, 0.15),
    _woven: (0.06, 0.06),
    _stretched: (0.08, 0.15),
    _vivid: (0.15, 0.15),
    _toned: (0.12, 0.12),
    _dim: (0.05, 0.05),
    _grainy: (0.04, 0.25),
    _sharpened: (0.04, 0.35),
    _thresholded: (0.005, 0.1),
    _paletted: (0.001, 0.06),
    _screened: (0.001, 0.03),
    _dithered: (0.001, 0.15),
    _rimmed: (0.03, 0.03),
}
"""The chance of each in ordinary pictures, and in those that are chosen to be confusing."""


class Mix(NamedTuple):
    """The shares of the pictures that a network is shown. The rest come from the whole corpus."""

    instruments: float
    graphics: float
    deep: float = 0
    """The corpus's pictures of over eight bits."""
    grey: float = 0.04
    confusing: float = 0
    """From 0 to 1: between the two chances in LOOKS."""


def _real(source: Array, shape: Shape, random: Random, mix: Mix) -> Array:
    if source.dtype != np.uint8:
        pixels = random.crop(source, shape)
        return stored(pixels.astype(np.float64), random) if random.chance(0.3) else pixels
    # A large photograph is also seen reduced. Taking every other pixel aliases it, as a crude resize does.
    factor = random.one_of(1, *(f for f in (1, 2, 3, 4) if min(source.shape[:2]) // f >= max(*shape, 288)))
    every = random.one_of(2, 2, 2, 3) if random.chance(0.04 + 0.3 * mix.confusing) else 1
    crop = random.crop(source[::every, ::every], (factor * shape[0], factor * shape[1]))
    return octets(binned(crop, factor))


def clean_picture(pool: Pool, mix: Mix, shape: Shape, random: Random) -> Array:
    """(height, width, 1 or 3), of any type."""
    shares = {"instrument": mix.instruments, "graphic": mix.graphics, "deep": mix.deep}
    way = random.pick(shares | {"any": 1 - sum(shares.values())})
    if way == "instrument":
        plane, mostly_counted = light(shape, random)
        return exposed(plane, random, mostly_counted)
    source = pool.draw(random, way == "deep")
    pixels = graphic(shape, random) if way == "graphic" else _real(source, shape, random, mix)
    if way != "graphic" and random.chance(min(mix.instruments / 2, 0.07)):
        return exposed(pixels[..., 0] - float(pixels.min()), random)
    if pixels.dtype == np.uint8:
        pixels = as_grey(pixels) if random.chance(mix.grey) else pixels
        for look, chances in LOOKS.items():
            if random.chance(np.interp(mix.confusing, (0, 1), chances) / (4 if way == "graphic" else 1)):
                pixels = look(pixels, random)
    return pixels
