"""What a sensor adds to single pixels, or a particle to a few: hot pixels, tracks and spots."""

from collections.abc import Sequence

import numpy as np
from PIL import Image
from scipy import ndimage

from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import GAMMA, Random, binned
from training.simulate.light import FINE

BILINEAR = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
"""How demosaicing spreads a red or blue photosite, and a green one."""
AIMED_SHARE = 0.55
"""Of the frames also get a few hits on peaks and edges. Those are rare by chance, and are the hard ones."""
FAINT_SHARE = 0.15
"""Of the frames have only hot pixels that barely clear the noise."""
LUMA = np.array([0.299, 0.587, 0.114])


def roughness(clean: Array) -> float:
    """A difference between neighbours that few exceed."""
    values = clean[::3].astype(np.float64)
    least = 1e-3 * np.ptp(values) if clean.dtype.kind == "f" else 1
    return max(float(np.quantile(abs(np.diff(values, axis=1)), 0.8)), least)


def _noise(clean: Array) -> float:
    scale, step, least_sigma = calibrate(clean[..., 0])
    sigma = np.median(residuals(scale.to_grey(clean[..., 0]), least_sigma).sigma[::4, ::4])
    return max(float(sigma), min(step, 2) if clean.dtype == np.uint8 else step) * scale.span / 255


def _typical_height(clean: Array, random: Random) -> Array | float:
    """It follows the contrast nearby, the noise, the roughness, or the whole picture's range."""
    plane, noise = clean[..., 0].astype(np.float64), _noise(clean)
    if clean.dtype == np.uint8:
        return random.log_uniform(min(max(5 * noise, 12), 200), 255)
    if random.chance(0.25):
        return np.asarray((ndimage.morphological_gradient(plane, 5) + 4 * noise) * random.log_uniform(1, 10))
    units = {5 * noise: 0.45, 5 * roughness(clean): 0.15, 0.2 * np.ptp(plane): 0.2}
    return max(random.pick(units) * random.log_uniform(random.one_of(0.5, 1), 120), 5 * noise)


def _aimed(clean: Array, random: Random) -> Array:
    """(count, 2): places on peaks and edges, in AIMED_SHARE of the frames."""
    slopes = np.hypot(*np.gradient(ndimage.uniform_filter(clean[..., 0].astype(np.float64), 3)))
    bounds = np.cumsum(slopes**1.5)
    places = np.searchsorted(bounds, random.uniform(0, bounds[-1], 7 * random.chance(AIMED_SHARE)))
    return np.transpose(np.divmod(places, clean.shape[1]))


def _struck(clean: Array, density: float, random: Random) -> Array:
    """At random or, like a sensor's focusing pixels, on a lattice."""
    hit, (down, across) = random.random(clean.shape[:2]) < density, random.integers(5, 30, 2)
    hit[*_aimed(clean, random).T] = True
    if random.chance(0.12):
        hit[:] = False
        hit[random.integers(down) :: down, random.integers(across) :: random.one_of(down, across)] = True
    return np.asarray(hit)


def _clustered(heights: Array, random: Random) -> Array:
    """Some grow into clusters of up to 3x3."""
    share, unevenness, grown = random.random(), random.one_of(0, 0.1, 0.3, 0.45), heights.copy()
    for row, column in (place for place in np.argwhere(heights)[:150] if random.chance(share)):
        high, wide = random.choice([1, 2, 2, 3, 3], 2)
        block = grown[row : row + high, column : column + wide]
        is_bad = random.random(block.shape) < random.one_of(0.6, 1, 1)
        block[is_bad] = heights[row, column] * random.lognormal(0, unevenness, is_bad.sum())
    return grown


def demosaiced(heights: Array, colours: Array, falloff: float = 1) -> Array:
    """What hot photosites of these heights and colours add to an RGB picture."""
    planes = [ndimage.convolve(heights * (colours == c), BILINEAR[c == 1] ** falloff) for c in range(3)]
    return np.dstack(planes)


def _developed(values: Array, added: Array, random: Random) -> Array:
    """As a camera does it: in linear light, and with its noise reduction, which spreads colour to a halo."""
    gamma, luma = random.one_of(1, GAMMA), LUMA[:, None]
    light = np.sign(added) * abs(added) ** gamma
    change = (values**gamma + light).clip(0, 255**gamma) ** (1 / gamma) - values
    widths = random.uniform(0.5, 1.3) * np.array(random.one_of((1, 1), (1, 1.5), (1.5, 1)))
    colour = ndimage.gaussian_filter(change - change @ luma, widths, axes=(0, 1))
    grey = (change @ luma) * (1 - (evenness := random.random())) + evenness * change.mean(2, keepdims=True)
    return np.asarray(values + grey * random.uniform(1, 2.2) + colour * random.one_of(0.1, 0.6, 1, 1.6))


def hot_pixels(clean: Array, random: Random) -> Array:
    shape, is_colour, values = clean.shape[:2], clean.shape[2] == 3, clean.astype(np.float64)
    density = random.log_uniform(random.one_of(1e-5, 1e-4, 1e-4), 0.01 if random.chance(0.85) else 0.1)
    spread = random.lognormal(0, 1.1 * random.random() ** 2, shape)
    heights = _struck(clean, density, random) * _typical_height(clean, random) * spread
    if random.chance(FAINT_SHARE):
        heights = (
            _struck(clean, random.log_uniform(1e-3, 0.03), random) * _noise(clean) * random.uniform(4, 9)
        )
    heights[random.random(shape) < random.one_of(0, 0, 0.1, 0.5, clean.dtype == np.uint8)] *= -1
    if is_colour and density < 0.005 and random.chance(0.6):
        added = demosaiced(heights, random.choice([0, 1, 1, 2], shape), random.uniform(0.8, 1.5))
        # Better methods of demosaicing let the detail of one colour into the others.
        added += heights[..., None] * random.one_of(0, random.uniform(0, 0.5))
        is_developed = clean.dtype == np.uint8 and random.chance(0.55)
        return _developed(values, added, random) if is_developed else np.asarray(values + added)
    heights = _clustered(heights, random) if density < 0.01 and random.chance(0.45) else heights
    # Charge may leak into the neighbours.
    heights = ndimage.gaussian_filter(heights, random.uniform(0.25, 0.45)) if random.chance(0.2) else heights
    channels = np.eye(3)[random.integers(3, size=shape)] if is_colour and random.chance(0.5) else 1
    added = heights[..., None] * channels
    low, high = infer_range(clean)
    if random.chance(0.2):
        # The worst are stuck at the ends of the range.
        return np.where(added > 0.5 * abs(added).max(), high, np.where(added < 0, low, values))
    # A dead pixel keeps some of its response, or none, and a hot one may saturate.
    floor = values * random.one_of(0, random.uniform(0.05, 0.6)) if clean.min() >= 0 else -np.inf
    ceiling = high if clean.dtype.kind != "f" and random.chance(0.25) else None
    return np.asarray((values + added).clip(floor, ceiling))


def tracks(clean: Array, random: Random) -> Array:
    """Cosmic rays: points, lines and worms. Their charge stays in the pixels that they cross, or diffuses."""
    if random.chance(0.12):
        points = _struck(clean, random.log_uniform(1e-4, 0.02), random)
        return np.asarray(clean + (points * _typical_height(clean, random))[..., None])
    shape, diffuses = np.array(clean.shape[:2]), random.chance(0.45)
    fineness, longest = FINE if diffuses else 1, random.one_of(2, 8, 16, 16, 30, 50, 120)
    charge, adds_up = np.zeros(fineness * shape, np.float32), diffuses or random.chance(0.6)
    spread, unevenness, jitter = random.uniform(0, (1, 0.5, 0.35 * (not diffuses and random.chance(0.75))))
    count = 1 + int(shape.prod() * random.log_uniform(3e-5, 0.015 / longest))
    for middle in np.vstack([random.uniform(0, shape, (count, 2)), _aimed(clean, random) + 0.5]):
        steps, is_aligned = 1 + int(3 * random.uniform(0, longest)), longest <= 30 and random.chance(0.1)
        angle = np.pi / 4 * random.integers(4) if is_aligned else random.uniform(0, 2 * np.pi)
        angles = angle + np.cumsum(random.normal(0, random.one_of(0, 0, 0.15), steps))
        path = random.normal(np.cumsum([np.sin(angles), np.cos(angles)], axis=1).T / 3, jitter)
        path += middle - path[steps // 2]
        at = tuple((fineness * path[((path >= 0) & (path < shape)).all(axis=1)]).astype(int).T)
        deposits = random.lognormal(0, spread) * random.lognormal(0, unevenness, len(at[0]))
        (np.add if adds_up else np.maximum).at(charge, at, deposits / (min(steps, 3) if adds_up else 1))
    if diffuses:
        charge = FINE**2 * binned(ndimage.gaussian_filter(charge, FINE * random.uniform(0.1, 0.4)), FINE)
    elif random.chance(0.3):
        # A track clips the corners of some pixels beside it.
        shares = (random.random(shape) < 0.15) * random.uniform(0, 0.15, shape)
        charge += shares * ndimage.maximum_filter(charge, 3)
    return np.asarray(clean + (charge * _typical_height(clean, random))[..., None])


def stamped(clean: Array, stamps: Sequence[Array], random: Random) -> Array:
    """With real specimens, turned any way."""
    charge, spread = np.zeros(clean.shape[:2]), random.uniform(0, 1)
    for top, left in np.argwhere(_struck(clean, random.log_uniform(3e-5, 2e-3), random))[:400]:
        stamp = np.rot90(stamps[int(random.integers(len(stamps)))], int(random.integers(4)))
        under = charge[top : top + len(stamp), left : left + stamp.shape[1]]
        under += stamp[: len(under), : under.shape[1]] * random.lognormal(0.5, spread)
    return np.asarray(clean + (charge * _typical_height(clean, random))[..., None])


def blobs(clean: Array, random: Random) -> Array:
    """Soft gamma spots, a stereo matcher's wrong patches, or dead pixels in an enlarged thermal picture."""
    (height, width), way = clean.shape[:2], random.one_of("soft", "patches", "enlarged")
    hit = random.random((height, width)) < random.log_uniform(1e-4, 3e-3)
    signs = np.where(random.random(hit.shape) < random.one_of(0, 0, 0.5, 1), -1, 1)
    heights = hit * signs * random.lognormal(0, 0.4, hit.shape)
    if way == "soft":
        sigma = random.uniform(0.7, 1.6)
        heights = ndimage.gaussian_filter(abs(heights), sigma) * 2 * np.pi * sigma**2
    elif way == "patches":
        for top, left in np.argwhere(hit):
            heights[top : top + random.integers(1, 7), left : left + random.integers(1, 7)] = heights[
                top, left
            ]
    else:
        zoom, kernel = int(random.integers(3, 8)), random.one_of("NEAREST", "BILINEAR", "BICUBIC")
        cells = ndimage.uniform_filter(heights, zoom, mode="constant")[::zoom, ::zoom] * zoom**2 * 0.7
        small = Image.fromarray(cells.astype(np.float32))
        heights = np.asarray(small.resize((width, height), Image.Resampling[kernel]))
    return np.asarray(clean + (heights * _typical_height(clean, random))[..., None])
