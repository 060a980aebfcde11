"""A photograph on film or paper, the dirt on it, and what a scanner makes of both."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy.ndimage import gaussian_filter

from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, Shape, as_image, as_pixels, octets, turned
from training.simulate.dirt import Outlines, cover, haze
from training.simulate.graphics import lettering
from training.simulate.histories import compressed

SCALES = (0.1, 0.55)
"""From a 1 MP copy to a scan 2750 pixels wide. The detector reduces larger dirt to this."""
SHARPEST_SCALE = 0.25
"""A finer scan has larger dirt, but shows no more of the picture."""
DENSITIES = (1.2e-3, 1.8e-2)
"""Of a dirty scan, in specks for each pixel at the smallest scale."""
MIXTURES: dict[tuple[str, ...], float] = {
    ("specks",): 0.1,
    ("specks", "hairs"): 0.21,
    ("hairs",): 0.06,
    ("specks", "scratches"): 0.18,
    ("specks", "hairs", "scratches"): 0.15,
    ("scratches",): 0.06,
    ("specks", "flakes"): 0.12,
    ("specks", "cracks"): 0.07,
    ("cracks",): 0.05,
}
FEWEST_CRACKS = 3e-3
"""As a density. A print that has cracked at all has many."""
OLD_PRINT_SHARES = {"cracks": 0.8, "flakes": 0.5}
"""Of the prints with such damage have no colours of their own."""
FAINTEST_RIDGE = 8
"""In grey levels: the least that catches a glint."""
HAZE_SHARE = 0.4
"""Of the frames with specks also have a haze of finer ones."""
NEGATIVE_SHARE = 0.5
"""Of the bright dirt lies on a negative."""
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


def _slopes(plane: Array) -> Array:
    return np.moveaxis(np.array(np.gradient(plane)), 0, 2)


def _tone(polarity: int, values: Array, random: Random) -> Array:
    """Of dirt, and of the marks that must be told from it by their shape. It may take the picture's hue."""
    level = random.uniform(0, random.one_of(5, 70)) if polarity else 270 - random.log_uniform(8, 90)
    tint = random.normal(0, random.one_of(0, 5, 12, 25), values.shape[2])
    tint -= random.one_of(0, 0, random.uniform(0, 60)) * np.array([0, 0.35, 1])[: values.shape[2]]
    hue = (mean := values.mean(axis=(0, 1))) - mean.mean()
    return np.asarray(
        (level + tint + hue * random.one_of(0, random.uniform(0, 0.7))).clip(0, 270), np.float32
    )


def _lettered(values: Array, random: Random) -> Array:
    ink, (height, width) = lettering(values.shape[:2], random), values.shape[:2]
    ink = _soft(ink, random.uniform(0.2, 0.9)) * random.uniform(0.5, 1)
    tone = _tone(random.one_of(0, 0, 1), values, random)
    return np.asarray(values + ink.reshape(height, width, 1) * (tone - values), np.float32)


def _line(distance: Array, width: float) -> Array:
    """The opacity at that distance from the middle of a crisp line, of half that width."""
    return np.asarray((width + 0.55 - np.abs(distance)).clip(0, 1.1) / 1.1)


def _wired(values: Array, random: Random) -> Array:
    """Wires, fences, ridges and lit rims: even, unbroken and seldom alone."""
    rows, columns = np.indices(values.shape[:2], np.float32) - random.uniform(0, len(values), (2, 1, 1))
    way, angle = (
        random.one_of("wires", "mesh", "mesh", "ridges", "rims"),
        random.one_of(0, np.pi / 2, *random.uniform(0, np.pi, 2)),
    )
    tone = _tone(random.chance(0.8 if way == "wires" else 0.25), values, random)
    width, spacing = random.log_uniform(0.45, 1.6), random.log_uniform(8, 32)
    ripple, opacity = random.uniform(0, spacing / 8), random.uniform(0.35, 1)
    shading, is_crisp = random.one_of(0, random.normal(0, 0.5)), random.chance(0.5)
    for number in range({"mesh": 2, "ridges": 1}.get(way) or random.integers(1, 4)):
        along, across = turned(
            rows, columns, angle + number * (random.uniform(0.8, 2) if way == "mesh" else 0.03)
        )
        across = across + random.normal(0, 1e-3) * along**2
        waves = ripple * np.sin(2 * np.pi * along / spacing) * (way == "mesh")
        distance = {
            "wires": across - random.normal(0, spacing),
            "rims": np.hypot(along, across * (1 + ripple / 8)) - random.uniform(8, 60),
        }.get(way, (across + waves) % spacing - spacing / 2) / width
        ink = opacity * (_line(distance * width, width) if is_crisp else np.exp(-0.5 * distance**2))
        if way == "rims":
            ink *= (1 + np.cos(random.one_of(1, 2) * np.arctan2(across, along))) / 2
        elif way == "ridges":
            ink *= np.exp(-((along / random.uniform(15, 60)) ** 2))
        values = values * (1 + shading * distance * ink)[..., None] + ink[..., None] * (tone - values)
    return np.asarray(values, np.float32)


def _patterned(values: Array, random: Random) -> Array:
    """Chains, stitches, beads and lace: one small shape, again and again. Dirt never repeats itself."""
    rows, columns = np.indices(values.shape[:2], np.float32) - random.uniform(0, len(values), (2, 1, 1))
    along, across = turned(
        rows, columns, random.one_of(0, np.pi / 2, random.uniform(0, np.pi)) + random.normal(0, 0.1)
    )
    across, spacing = across + random.normal(0, 2e-3) * along**2, random.log_uniform(5, 32)
    if random.chance(0.3):
        across = (across + spacing / 2) % (spacing * random.uniform(1, 2)) - spacing / 2
    radius, stretch = spacing * random.one_of(0, *random.uniform(0.1, 0.35, 2)), random.log_uniform(1, 3.5)
    width, ink = random.log_uniform(0.35, 1.4), np.zeros_like(rows)
    for shift in random.one_of((0,), (0, 0.5)):
        link, within = np.divmod(along / spacing + shift, 1)
        tilt = random.one_of(0, 0.25) * np.sin(link * random.uniform(1, 3))
        lengthwise, sideways = turned(across, (within - 0.5) * spacing, tilt)
        distance = np.hypot(lengthwise / stretch, sideways) - radius / stretch**0.5 * random.uniform(0.5, 1)
        ink = np.maximum(ink, _line(distance, width))
    tone, ink = _tone(random.chance(0.25), values, random), ink[..., None] * random.uniform(0.5, 1)
    shadow = random.one_of(0, random.uniform(0, 0.6)) * np.roll(ink, random.integers(-2, 3, 2), (0, 1))
    return np.asarray(values * (1 - shadow) * (1 - ink) + ink * tone, np.float32)


def _glinting(values: Array, random: Random) -> Array:
    """As on metal or glaze. Highlights follow the picture's own ridges, which dirt does not."""
    brightness = _soft(values.mean(axis=2), random.uniform(0.6, 1.2))
    ridges = (brightness - _soft(brightness, random.uniform(2, 5))).clip(0)
    # The noise of a flat area has ridges too, and glints on those would look just like dust.
    ridges = (ridges - FAINTEST_RIDGE).clip(0)
    strength = min(random.uniform(100, 400), 8 * ridges.max())
    shine = strength * (ridges / (ridges.max() + 1)) ** random.uniform(1.5, 5)
    return np.asarray(values * random.uniform(0.5, 1) + shine[..., None], np.float32)


def _recoloured(values: Array, random: Random) -> Array:
    """So that the few pictures are not learned by heart."""
    grey = values.mean(axis=2, keepdims=True)
    return np.asarray(grey + (values - grey)[..., random.permutation(3)] * random.uniform(0.5, 1.5))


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
    powers = random.log_uniform(0.55, 1.8) * random.lognormal(0, 0.12, values.shape[2])
    return np.asarray(255 * (values.clip(0) / 255) ** powers, np.float32)


def _levelled(values: Array, random: Random) -> Array:
    """Each channel gets its own black and white, as when a negative's base is taken out."""
    black, white = random.uniform((-25, 190), (45, 290), (values.shape[2], 2)).T
    return np.asarray((255 * (values - black) / (white - black)).clip(0, 270), np.float32)


Looks = dict[Callable[[Array, Random], Array], float]
"""Each with its chance."""
MARKS: Looks = {_lettered: 0.05, _wired: 0.08, _patterned: 0.04}
FILM_LOOKS: Looks = {_recoloured: 0.3, _glinting: 0.25, **MARKS, _exposed: 0.2, _toned: 0.08, _negative: 0.1}
SCANNER_LOOKS: Looks = {_exposed: 0.25, _levelled: 0.2, _toned: 0.08}
"""These come after the dirt, and so colour it too."""


def _with_looks(pixels: Array, looks: Looks, random: Random) -> Array:
    values = pixels.astype(np.float32)
    for look, chance in looks.items():
        values = look(values, random) if values.shape[2] == 3 and random.chance(chance) else values
    return values


def photograph(draw: Callable[[Shape, Random], Array], shape: Shape, scale: float, random: Random) -> Array:
    """8-bit. The finer a scan is, the softer its picture mostly is."""
    softness = random.pick({1: 0.45, random.uniform(0.55, 1): 0.07, random.log_uniform(1, 2.5): 0.48})
    zoom = softness * max(scale / SHARPEST_SCALE, 1)
    source = draw((int(np.ceil(shape[0] / zoom)), int(np.ceil(shape[1] / zoom))), random)
    values = _with_looks(source.repeat(3 // source.shape[2], axis=2), FILM_LOOKS, random)
    pixels = as_pixels(as_image(octets(values)).resize(shape[::-1], Image.Resampling.LANCZOS))
    if random.chance(0.08):
        pixels = octets(_soft(pixels.astype(np.float32), random.uniform(1.5, 5)))
    # Marks that are in focus before a soft background are the most like dirt.
    image = as_image(octets(_with_looks(pixels, MARKS, random)))
    return as_pixels(image.convert("L") if random.chance(0.15) else image)


def _grain(values: Array, scale: float, random: Random) -> Array:
    # A print's paper is coarser than any film.
    size = random.uniform(0.7, 1.4) if random.chance(0.15) else random.uniform(0.2, 0.5 + scale)
    noise = _soft(random.standard_normal((*values.shape[:2], 4), np.float32), size)
    noise = noise[..., :1] + random.one_of(0, 0.3, 0.6, 2) * noise[..., 1 : 1 + values.shape[2]]
    strength = random.log_uniform(0.7, 11) / noise.std()
    return np.asarray(strength * noise * (0.3 + values / 128) ** random.uniform(-0.3, 0.6), np.float32)


def _creased(values: Array, opacity: Array, random: Random) -> tuple[Array, Array]:
    """The picture, lit from one side along its cracks, and how much that moves each pixel."""
    ridge = _soft(opacity, random.uniform(0.6, 1.5))
    slope = _slopes(ridge) @ random.normal(0, 1.2, 2) - random.uniform(0, 0.5) * ridge
    return values * (1 + slope.clip(-0.5, 0.3)[..., None].astype(np.float32)), np.abs(slope)


def _dimmed(values: Array, tone: Array, opacity: Array, gamma: Array | np.float32) -> Array:
    """Dirt blocks light, so it never brightens a sample."""
    light = values**gamma * (1 - opacity) + np.minimum(tone, values) ** gamma * opacity
    return np.asarray(light.clip(0) ** (1 / gamma))


def _on_a_negative(values: Array, tone: Array, opacity: Array, random: Random) -> Array:
    """Dirt adds to the film's density. The print's tone curve makes little of that in the shadows."""
    toe, contrast = random.log_uniform(10, 150), random.uniform(0.5, 1.8)
    printed = (values + toe) * (1.02 - opacity.clip(-0.2, 1)) ** -contrast * 1.02**contrast - toe
    return np.asarray(np.minimum(printed, np.maximum(tone, values)))


def _with_dirt(
    values: Array, kinds: tuple[str, ...], scale: float, outlines: Outlines, random: Random, amount: float
) -> Scan:
    shape = values.shape[:2]
    polarities = (0,) if "cracks" in kinds else random.pick(POLARITIES)
    covers, densities, dirty = np.zeros((2, *shape), np.float32), np.zeros(2), values
    # Blur mixes light, and not the values that encode it, unless the scan was reduced afterwards.
    softness, gamma = random.uniform(0.15, 0.35 + scale), np.float32(random.one_of(1, 1, 1.5, 2.2))
    if random.chance(0.25):
        # A steep tone curve makes dirt solid and hard-edged, with a coloured rim if the channels differ.
        gamma = (random.uniform(0.25, 0.7) * random.lognormal(0, 0.4, values.shape[2])).astype(np.float32)
    softness = random.uniform(0.3, 0.9) if "cracks" in kinds else softness * random.chance(0.45 + scale)
    is_negative = "cracks" not in kinds and random.chance(NEGATIVE_SHARE)
    # A scanner's three colours are seldom quite in register.
    fringes = random.normal(0, random.one_of(0, 0.05, 0.15), (2, values.shape[2])).astype(np.float32)
    for polarity in polarities:
        densities[polarity] = random.log_uniform(*DENSITIES) * SCALES[0] / scale
        for kind in kinds:
            density = amount * max(densities[polarity] / len(kinds), FEWEST_CRACKS * (kind == "cracks"))
            opacity = cover(kind, density, shape, scale, outlines, random)
            if kind == "cracks":
                dirty, relief = _creased(dirty, opacity, random)
                covers[polarity] += relief
                # Along some stretches the emulsion has only folded, and no paper shows.
                opacity = opacity * (2 * random.field(shape, 8) + random.uniform(-0.6, 1)).clip(0, 1)
            elif kind == "specks" and random.chance(HAZE_SHARE * amount):
                opacity = np.maximum(opacity, haze(shape, random))
            if kind in ("specks", "flakes") and random.chance(0.3):
                # A grain of dust may be thin in places, or let light through its middle.
                opacity = opacity * (1 - random.uniform(0.4, 1) * random.field(shape, 1))
            covers[polarity] += (opacity := _soft(opacity, softness)).clip(0)
            opacity = opacity[..., None] + _slopes(opacity) @ fringes
            if values.shape[2] == 3 and kind != "cracks" and random.chance(0.3):
                # A scratch may go through one layer of dye and not the next.
                opacity *= 1 - random.uniform(0, 0.6) * np.dstack([random.field(shape, 4) for _ in range(3)])
            tone, under = _tone(polarity, values, random), dirty.clip(0, 270)
            if polarity:
                mixed = _dimmed(under, tone, opacity, gamma)
            elif is_negative:
                mixed = _on_a_negative(under, tone, opacity, random)
            else:
                mixed = 270 - _dimmed(270 - under, 270 - tone, opacity, gamma)
            dirty = dirty + (mixed - under)
    return Scan(values, dirty, covers, amount * densities)


def scanned(picture: Array, scale: float, outlines: Outlines, random: Random, amount: float = 1) -> Scan:
    """Grain comes before the dirt. The scanner's blur, noise and sharpening, and JPEG, come after it.

    `amount` is the share of the usual dirt.
    """
    values, kinds = picture.astype(np.float32), random.pick(MIXTURES)
    if values.shape[2] == 3 and random.chance(OLD_PRINT_SHARES.get(kinds[-1], 0)):
        values = _toned(values, random)
    values += _grain(values, scale, random) if random.chance(0.7) else 0
    scan = Scan(values, values, np.zeros((2, *values.shape[:2]), np.float32), np.zeros(2))
    scan = _with_dirt(values, kinds, scale, outlines, random, amount) if amount else scan
    pair = np.dstack(np.vsplit(_with_looks(np.vstack(scan[:2]), SCANNER_LOOKS, random), 2))
    if random.chance(0.25):
        pair = _soft(pair, random.uniform(0.4, 0.9))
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
