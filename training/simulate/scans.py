"""A photograph on film or paper, the dirt on it, and what a scanner makes of both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, Shape, as_image, as_pixels, octets, turned
from training.simulate.dirt import Outlines, cover
from training.simulate.graphics import lettering
from training.simulate.histories import compressed

SCALES = (0.1, 0.55)
"""From a 1 MP copy to a scan 2750 pixels wide. The detector reduces larger dirt to this."""
SHARPEST_SCALE = 0.25
"""A finer scan has larger dirt, but shows no more of the picture."""
DENSITIES = (1.2e-3, 1.8e-2)
"""Of a dirty scan, in specks for each pixel at the smallest scale."""
MIXTURES: dict[tuple[str, ...], float] = {
    ("specks",): 0.15,
    ("specks", "hairs"): 0.28,
    ("specks", "scratches"): 0.2,
    ("specks", "hairs", "scratches"): 0.18,
    ("scratches",): 0.09,
    ("specks", "cracks"): 0.1,
}
POLARITIES: dict[tuple[int, ...], float] = {(0,): 0.46, (1,): 0.38, (0, 1): 0.16}
"""Dirt is bright (0) on a negative that was inverted, and dark (1) on a slide. A print may have both."""


class Scan(NamedTuple):
    clean: Array
    dirty: Array
    covers: Array
    """(2, height, width): the opacity of bright dirt and of dark dirt."""
    densities: Array
    """Of each, over the whole frame that this is a part of."""


def _soft(values: Array, sigma: float) -> Array:
    return np.asarray(gaussian_filter(values, sigma, axes=(0, 1), truncate=3))


def _lettered(values: Array, random: Random) -> Array:
    ink, (height, width) = lettering(values.shape[:2], random), values.shape[:2]
    tone = random.one_of(*random.uniform((190, 190, 0), (255, 255, 70)), random.uniform(0, 255, 3))
    ink = _soft(ink, random.uniform(0.2, 0.9)) * random.uniform(0.5, 1)
    return np.asarray(values + ink.reshape(height, width, 1) * (tone - values), np.float32)


def _wired(values: Array, random: Random) -> Array:
    """Wires, rigging, fences and lit rims: even, unbroken and seldom alone."""
    rows, columns = np.indices(values.shape[:2], np.float32) - random.uniform(0, len(values), (2, 1, 1))
    tone, width = random.one_of(10, 40, 70, random.uniform(130, 255, 3)), random.log_uniform(0.55, 1.8)
    angle, spacing, way = (
        random.uniform(0, np.pi),
        random.log_uniform(9, 40),
        random.one_of("wires", "mesh", "rims"),
    )
    ripple, opacity = random.uniform(0, spacing / 8), random.uniform(0.4, 1)
    for number in range(2 if way == "mesh" else random.integers(1, 5)):
        along, across = turned(
            rows, columns, angle + number * (random.uniform(0.8, 2) if way == "mesh" else 0.03)
        )
        across = across + random.normal(0, 1e-3) * along**2
        distance = {
            "wires": across - random.normal(0, spacing),
            "mesh": (across + ripple * np.sin(2 * np.pi * along / spacing)) % spacing - spacing / 2,
            "rims": np.hypot(along, across * (1 + ripple / 8)) - random.uniform(5, 60),
        }[way]
        ink = opacity * np.exp(-0.5 * (distance / width) ** 2)
        ink *= random.field(ink.shape, 12) if way == "rims" else 1
        values = values + ink[..., None] * (tone - values)
    return np.asarray(values, np.float32)


def _toned(values: Array, random: Random) -> Array:
    """As a sepia or faded print."""
    dark = random.uniform(0, 70) * np.array([1, random.uniform(0.6, 1), random.uniform(0.5, 1)])
    light = random.uniform(170, 255) * np.array([1, random.uniform(0.85, 1), random.uniform(0.65, 1)])
    return np.asarray(dark + values.mean(axis=2, keepdims=True) * (light - dark) / 255, np.float32)


def _negative(values: Array, random: Random) -> Array:
    """Not yet inverted, with its orange base."""
    base = random.uniform(140, 255) * np.array([1, random.uniform(0.45, 0.8), random.uniform(0.25, 0.6)])
    return np.asarray(base * (1 - values * random.uniform(0.3, 0.85) / 255), np.float32)


def _exposed(values: Array, random: Random) -> Array:
    return np.asarray(255 * (values.clip(0) / 255) ** random.log_uniform(0.45, 2.2), np.float32)


FILM_LOOKS: dict[Callable[[Array, Random], Array], float] = {
    _lettered: 0.13,
    _wired: 0.06,
    _exposed: 0.3,
    _toned: 0.14,
    _negative: 0.06,
}


def photograph(draw: Callable[[Shape, Random], Array], shape: Shape, scale: float, random: Random) -> Array:
    """8-bit. The finer a scan is, the softer its picture mostly is."""
    softness = random.pick({1: 0.45, random.uniform(0.55, 1): 0.07, random.log_uniform(1, 2.5): 0.48})
    zoom = softness * max(scale / SHARPEST_SCALE, 1)
    source = draw((int(np.ceil(shape[0] / zoom)), int(np.ceil(shape[1] / zoom))), random)
    values = source.astype(np.float32).repeat(3 // source.shape[2], axis=2)
    for look, chance in FILM_LOOKS.items():
        values = look(values, random) if random.chance(chance) else values
    image = as_image(octets(values)).resize(shape[::-1], Image.Resampling.LANCZOS)
    return as_pixels(image.convert("L") if random.chance(0.15) else image)


def _grain(values: Array, scale: float, random: Random) -> Array:
    size = random.uniform(0.2, 0.5 + scale)
    noise = _soft(random.standard_normal((*values.shape[:2], 4), np.float32), size)
    noise = noise[..., :1] + random.one_of(0, 0.3, 0.6, 2) * noise[..., 1 : 1 + values.shape[2]]
    strength = random.log_uniform(0.7, 11) / noise.std()
    return np.asarray(strength * noise * (0.3 + values / 128) ** random.uniform(-0.3, 0.6), np.float32)


def _tone(polarity: int, kind: str, shape: tuple[int, ...], random: Random) -> Array:
    """Of opaque dirt. A scratch that reaches only some of the dyes has a colour."""
    tint = random.normal(0, random.one_of(0, 5, 12, 35 if kind == "scratches" else 15), shape[2])
    if kind == "cracks":
        tint = -random.uniform(0, 60) * np.array([0, 0.35, 1])[: shape[2]]
    level = random.uniform(0, random.one_of(15, 70)) if polarity else 270 - random.log_uniform(8, 90)
    return np.asarray((level + tint).clip(0, 270), np.float32)


def _with_dirt(values: Array, scale: float, outlines: Outlines, random: Random) -> Scan:
    shape, kinds = values.shape[:2], random.pick(MIXTURES)
    polarities = (0,) if "cracks" in kinds else random.pick(POLARITIES)
    covers, densities, dirty = np.zeros((2, *shape), np.float32), np.zeros(2), values
    # Blur mixes light, and not the values that encode it, unless the scan was reduced afterwards.
    softness, gamma = random.uniform(0.15, 0.35 + scale), random.one_of(1, 1, 1.5, 2.2)
    softness *= random.chance(0.45 + scale)
    # A scanner's three colours are seldom quite in register.
    fringes = random.normal(0, random.one_of(0, 0.05, 0.15), (2, values.shape[2])).astype(np.float32)
    for polarity in polarities:
        densities[polarity] = random.log_uniform(*DENSITIES) * SCALES[0] / scale
        for kind in kinds:
            density = max(densities[polarity] / len(kinds), 1e-3 * (kind == "cracks"))
            opacity = cover(kind, density, shape, scale, outlines, random)
            if kind == "cracks":
                # The lifted edge casts a shadow.
                shadow = _soft(np.roll(opacity, random.integers(-2, 3, 2), (0, 1)), 0.4 + scale)
                dirty = dirty * (1 - random.uniform(0, 0.4) * shadow[..., None])
                covers[polarity] += shadow
            covers[polarity] += (opacity := _soft(opacity, softness)).clip(0)
            opacity = opacity[..., None] + np.dstack(np.gradient(opacity)) @ fringes
            tone, under = _tone(polarity, kind, values.shape, random), dirty.clip(0, 270)
            if not polarity:
                tone, under = 270 - tone, 270 - under
            # Dirt blocks light, so it never moves a sample the other way.
            mixed = (under**gamma * (1 - opacity) + np.minimum(tone, under) ** gamma * opacity).clip(0) ** (
                1 / gamma
            )
            dirty = dirty + (mixed - under) * (1 if polarity else -1)
    return Scan(values, dirty, covers, densities)


def scanned(
    picture: Array, scale: float, outlines: Outlines, random: Random, stays_clean: bool = False
) -> Scan:
    """Grain comes before the dirt. The scanner's noise and sharpening, and JPEG, come after it."""
    values = picture.astype(np.float32)
    values += _grain(values, scale, random) if random.chance(0.7) else 0
    scan = Scan(values, values, np.zeros((2, *values.shape[:2]), np.float32), np.zeros(2))
    scan = scan if stays_clean else _with_dirt(values, scale, outlines, random)
    pair = np.dstack(scan[:2])
    if random.chance(0.3):
        pair += np.tile(random.normal(0, random.uniform(0.5, 3), values.shape), 2)
    if random.chance(0.55):
        radius = random.log_uniform(0.42, 1 + scale)
        pair += random.log_uniform(0.2, 1.3) / min(radius, 1) ** 1.5 * (pair - _soft(pair, radius))
    clean, dirty = np.dsplit(octets(pair), 2)
    if random.chance(0.45):
        quality, subsampling = int(random.integers(70, 100)), random.one_of(0, 2)
        clean, dirty = (compressed(a, "JPEG", quality, subsampling=subsampling) for a in (clean, dirty))
    return scan._replace(clean=clean, dirty=dirty)
