"""The defects of sensors and scans. Each gives the damaged values, or None for a picture it does not suit."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, binned
from training.simulate.light import FINE

BILINEAR = np.outer([0.5, 1, 0.5], [0.5, 1, 0.5]), np.array([[0, 0.25, 0], [0.25, 1, 0.25], [0, 0.25, 0]])
"""How demosaicing spreads a red or blue photosite, and a green one."""
AIMED_SHARE = 0.4
"""Of the frames also get a few hits on peaks and edges. Those are rare by chance, and are the hard ones."""
PAPER_TOLERANCE = 20
"""On a page, half the pixels lie within this many grey levels of the median."""


def _roughness(clean: Array) -> float:
    """A difference between neighbours that few exceed."""
    values = clean[::3].astype(np.float64)
    least = 1e-3 * np.ptp(values) if clean.dtype.kind == "f" else 1
    return max(float(np.quantile(abs(np.diff(values, axis=1)), 0.8)), least)


def _is_page(clean: Array) -> bool:
    paper = np.median(grey := clean.min(axis=2))
    is_mostly_paper = (abs(grey - paper) < PAPER_TOLERANCE).mean() > 0.5
    return bool(clean.dtype == np.uint8 and paper > 150 and is_mostly_paper)


def is_drawn(clean: Array) -> bool:
    """On a page or in a drawing, dots and rules are content."""
    return _is_page(clean) or bool((clean[1:] == clean[:-1]).mean() > 0.7)


def _typical_height(clean: Array, random: Random) -> Array | float:
    """It follows the contrast nearby, the noise, the roughness, or the whole picture's range."""
    plane, (scale, step, least_sigma) = clean[..., 0].astype(np.float64), calibrate(clean[..., 0])
    sigma = np.median(residuals(scale.to_grey(plane), least_sigma).sigma[::4, ::4])
    noise = max(float(sigma), min(step, 2) if clean.dtype == np.uint8 else step) * scale.span / 255
    if clean.dtype == np.uint8:
        return random.log_uniform(min(max(5 * noise, 12), 200), 255)
    if random.chance(0.25):
        return np.asarray((ndimage.morphological_gradient(plane, 5) + 4 * noise) * random.log_uniform(1, 10))
    units = {5 * noise: 0.45, 5 * _roughness(clean): 0.15, 0.2 * np.ptp(plane): 0.2}
    return max(random.pick(units) * random.log_uniform(random.one_of(0.5, 1), 120), 5 * noise)


def _aimed(clean: Array, random: Random) -> Array:
    """(count, 2): places on peaks and edges, in AIMED_SHARE of the frames."""
    slopes = np.hypot(*np.gradient(ndimage.uniform_filter(clean[..., 0].astype(np.float64), 3)))
    bounds = np.cumsum(slopes**1.5)
    places = np.searchsorted(bounds, random.uniform(0, bounds[-1], 5 * random.chance(AIMED_SHARE)))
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


def _hot_pixels(clean: Array, random: Random) -> Array:
    shape, is_colour, values = clean.shape[:2], clean.shape[2] == 3, clean.astype(np.float64)
    density = random.log_uniform(1e-4, 0.01 if random.chance(0.85) else 0.1)
    spread = random.lognormal(0, 1.1 * random.random() ** 2, shape)
    heights = _struck(clean, density, random) * _typical_height(clean, random) * spread
    heights[random.random(shape) < random.one_of(0, 0, 0.1, 0.5, clean.dtype == np.uint8)] *= -1
    if is_colour and density < 0.005 and random.chance(0.45):
        # Better methods of demosaicing let the detail of one colour into the others.
        values += heights[..., None] * random.one_of(0, random.uniform(0, 0.5))
        colours = random.choice([0, 1, 1, 2], shape)
        return np.asarray(values + demosaiced(heights, colours, random.uniform(0.8, 1.5)))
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


def _tracks(clean: Array, random: Random) -> Array:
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


def _lines(clean: Array, random: Random) -> Array | None:
    """Stuck, offset or with the wrong gain; whole or in part; and sometimes at the border."""
    if is_drawn(clean) or min(clean.shape[:2]) < 48:
        return None
    values = clean.astype(np.float64)
    for _ in range(random.integers(1, 7)):
        rows, way = values.swapaxes(0, random.one_of(0, 1)), random.pick({"stuck": 2, "offset": 2, "gain": 1})
        top = random.one_of(0, -1) if random.chance(0.1) else random.integers(len(rows))
        band = rows[top:][: random.one_of(1, 1, 1, 2, 6 if way == "stuck" else 3)]
        length = int(band.shape[1] * (random.uniform(0.4, 0.9) if random.chance(0.4) else 1))
        band = band[:, random.integers(band.shape[1] - length + 1) :][:, :length]
        if way == "stuck":
            band[:] = random.one_of(0, *infer_range(clean))
        elif way == "offset":
            band += _roughness(clean) * random.log_uniform(3, 100) * random.one_of(1, 1, -1)
        else:
            band[:1] *= random.one_of(0.5, 1.6)
    return values


def _specks(clean: Array, random: Random) -> Array | None:
    """On bare paper, some of them close to the type."""
    if not _is_page(clean):
        return None
    grey, values = clean.min(axis=2), clean.astype(np.float64)
    is_bare = ndimage.minimum_filter(grey, random.one_of(9, 15)) > np.median(grey) - 2 * PAPER_TOLERANCE
    for row, column in np.argwhere(is_bare & (random.random(grey.shape) < random.log_uniform(5e-4, 4e-3))):
        values[row : row + random.integers(1, 4), column : column + random.integers(1, 4)] = grey.min()
    return values


def soft_discs(clean: Array, level: float, fewest: int, random: Random) -> Array | None:
    """Dust that lies out of focus. It is bright if the frame's median `level` is dark."""
    shape = clean.shape[:2]
    crowding = random.field(shape, 40) ** random.one_of(0, 0, 3)
    seeds = random.random(shape) < random.log_uniform(2e-4, 6e-3) * crowding / crowding.mean()
    if seeds.sum() < fewest:
        return None
    cover, sizes = np.zeros(shape, bool), random.integers(3, size=shape)
    for size, radius in enumerate(np.linspace(random.uniform(0.9, 1.6), random.uniform(2.5, 4.5), 3)):
        disc = np.hypot(*np.mgrid[-4:5, -4:5] + random.uniform(-0.5, 0.5, (2, 1, 1))) < radius
        cover |= ndimage.binary_dilation(seeds & (sizes == size), disc)
    share = ndimage.gaussian_filter(1.0 * cover, random.uniform(0.5, 1))[..., None] * random.uniform(0.55, 1)
    tone = random.uniform(190, 255) if level < random.uniform(110, 160) else random.uniform(0, 70)
    return np.asarray(clean * (1 - share) + share * random.normal(tone, random.uniform(0, 3), clean.shape))


def _dust(clean: Array, random: Random) -> Array | None:
    """On a photograph in which it can be told from stars and from texture."""
    dusty = soft_discs(clean, level := float(np.median(clean[::4, ::4])), 10, random)
    is_photograph = clean.dtype == np.uint8 and not is_drawn(clean)
    return dusty if is_photograph and level >= 35 and _roughness(clean) <= 20 else None


def _holes(clean: Array, random: Random) -> Array | None:
    """Patches without a reading. The other samples are raised, since a depth map's are far from zero."""
    if clean.dtype.itemsize == 1 or clean.shape[2] > 1:
        return None
    values = clean - float(clean.min())
    height = random.field(clean.shape, random.log_uniform(1.5, 10))
    height = height + random.normal(0, random.one_of(0, 0.01, 0.04), height.shape)
    gone = height < np.quantile(height, random.uniform(0.02, 0.35))
    gone[:, : random.one_of(0, int(random.integers(16)))] = True
    gone |= random.random(gone.shape) < random.one_of(0, 0, 5e-4)
    return np.where(gone[..., None], 0, values + (values.max() + 20) * random.log_uniform(0.15, 3))


def _no_picture(clean: Array, random: Random) -> Array | None:
    happens = clean.dtype == np.uint8 and random.chance(0.3)
    return np.asarray(255.0 * random.integers(2, size=clean.shape)) if happens else None


DEFECTS: dict[str, Callable[[Array, Random], Array | None]] = {
    "hot pixels": _hot_pixels,
    "tracks": _tracks,
    "lines": _lines,
    "specks": _specks,
    "dust": _dust,
    "holes": _holes,
    "no picture": _no_picture,
}


def with_defect(name: str, clean: Array, random: Random) -> Array | None:
    values = DEFECTS[name](clean, random)
    damaged = clean if values is None else cast_values(values, clean.dtype)
    return damaged if (damaged != clean).any() else None
