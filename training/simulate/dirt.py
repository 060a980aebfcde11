"""The shapes of dirt on film and prints. Each function draws opacities on a canvas."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw
from scipy import ndimage

from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, Shape

FINE = 4
"""Shapes are drawn this many times as large and then reduced, since many are thinner than a pixel."""
REAL_SHARE = 0.65
"""Of the specks and hairs have a real outline, if there are any. Those are coarse, so the rest are drawn."""

Outlines = Mapping[str, Sequence[Array]]
"""Polygons of real dirt by its kind, each about its middle, in the pixels of a scan 5000 wide."""


class Canvas(NamedTuple):
    pen: ImageDraw.ImageDraw
    shape: Shape
    scale: float
    """1 for a scan 5000 pixels wide."""
    angle: float
    """Of the scratches, most of which follow the way that the film moved."""
    faintest: float
    """The least opacity."""
    outlines: Outlines

    def somewhere(self, random: Random) -> Array:
        return np.asarray(random.uniform(-2, np.add(self.shape[::-1], 2)))

    def opacity(self, random: Random) -> float:
        return min(random.log_uniform(self.faintest, 1.5), 1)

    def fill(self, points: Array, opacity: float) -> None:
        self.pen.polygon((FINE * points).ravel().tolist(), int(255 * opacity))

    def stroke(self, path: Array, widths: Array, opacities: Array) -> None:
        """Each piece of the path has its own width and opacity."""
        points, widths = (FINE * path).tolist(), np.rint(FINE * widths).clip(1).astype(int)
        fills = (255 * opacities.clip(0, 1)).astype(int).tolist()
        for at in np.flatnonzero(abs(path[:-1] - max(self.shape) / 2).max(axis=1) < max(self.shape) / 2 + 20):
            self.pen.line([*points[max(at - 1, 0)], *points[at + 1]], fills[at], int(widths[at]))

    def real(self, kind: str, middle: Array, random: Random) -> bool:
        """Whether it drew a real outline."""
        if not ((known := self.outlines.get(kind)) and random.chance(REAL_SHARE)):
            return False
        turn = self.scale * random.log_uniform(0.55, 1.2) * np.exp(2j * np.pi * random.random())
        self.fill(
            middle + _pairs(known[int(random.integers(len(known)))] @ (1, 1j) * turn), self.opacity(random)
        )
        return True


def _pairs(points: Array) -> Array:
    return np.stack([points.real, points.imag], axis=1)


def _wander(count: int, smoothness: float, random: Random) -> Array:
    """A smooth series with a standard deviation of about 1."""
    series = ndimage.gaussian_filter1d(random.normal(size=count), smoothness, mode="wrap")
    return np.asarray(series * np.sqrt(3.5 * min(smoothness, count / 3.5)))


def _path(middle: Array, angles: Array, step: float) -> Array:
    path = _pairs(np.cumsum(step * np.exp(1j * angles)))
    return np.asarray(path + middle - path[len(path) // 2])


def _speck(canvas: Canvas, random: Random) -> None:
    """Alone, or crumbled into a few."""
    middle, is_large = canvas.somewhere(random), random.chance(0.15)
    for number in range(random.integers(2, 8) if random.chance(0.1) else 1):
        at = middle + random.normal(0, 20 * canvas.scale + 1, 2) * (number > 0)
        if not canvas.real("dirt" if is_large else "dust", at, random):
            radius = canvas.scale * random.log_uniform(*((3, 14) if is_large else (1.5, 5))) + 0.15
            _blot(canvas, at, radius, 0.15, random)


def _blot(canvas: Canvas, at: Array, radius: float, ring_share: float, random: Random) -> None:
    rim = np.exp(2j * np.pi * np.arange(12) / 12 + random.uniform(0, 0.4) * _wander(12, 0.8, random))
    rim = rim.real * random.log_uniform(1, 2) + 1j * rim.imag
    rim *= radius * np.exp(1j * random.one_of(canvas.angle, random.uniform(0, np.pi)))
    canvas.fill(at + _pairs(rim), opacity := canvas.opacity(random))
    if radius > 1.5 and random.chance(ring_share):
        # A dried drop, or mould, leaves a ring.
        canvas.fill(at + _pairs(rim * random.uniform(0.2, 0.6)), opacity * random.uniform(0, 0.6))


def _flakes(canvas: Canvas, random: Random) -> None:
    """A patch or a streak where the emulsion has crumbled, into pieces of all sizes."""
    middle, angle = canvas.somewhere(random), random.one_of(canvas.angle, random.uniform(0, np.pi))
    across, largest = random.log_uniform(1.5, 14), random.log_uniform(1.2, 4)
    along, ring_share = across * random.log_uniform(1, 4), random.one_of(0, 0.1, 0.7)
    for _ in range(3 + int(min(along * across * random.log_uniform(0.2, 1.5) / largest, 35))):
        offset = (random.normal(0, along) + 1j * random.normal(0, across)) * np.exp(1j * angle)
        _blot(
            canvas,
            middle + np.array([offset.real, offset.imag]),
            random.log_uniform(0.4, largest),
            ring_share,
            random,
        )


def _hair(canvas: Canvas, random: Random) -> None:
    middle, is_long = canvas.somewhere(random), random.chance(0.5)
    if canvas.real("long hair" if is_long else "short hair", middle, random):
        return
    step = max(5 * canvas.scale, 1)
    count = 3 + int(canvas.scale * random.log_uniform(*((100, 1200) if is_long else (15, 80))) / step)
    bends = random.log_uniform(0.04, 0.45) * _wander(count, random.log_uniform(1, 8), random)
    bends += random.normal(0, 0.8, count) * (random.random(count) < random.one_of(0, 0.05))
    width = canvas.scale * random.log_uniform(2, 13) + 0.25
    beading = [_wander(count, random.log_uniform(0.4, 4), random) for _ in range(2)]
    widths, opacities = np.exp(random.uniform(0, 0.35, (2, 1)) * beading)
    path = _path(middle, random.uniform(0, 2 * np.pi) + np.cumsum(bends), step)
    canvas.stroke(path, width * widths, (opacity := np.sqrt(canvas.opacity(random))) * opacities)
    # A fibre frays.
    for _ in range(random.one_of(0, 0, 1, 3)):
        strand = _path(np.zeros(2), random.uniform(0, 2 * np.pi) + np.cumsum(random.normal(0, 0.3, 6)), step)
        start = path[random.one_of(0, -1, int(random.integers(count)))]
        canvas.stroke(strand - strand[0] + start, np.full(6, width / 2), np.full(6, opacity))


def _scratch(canvas: Canvas, random: Random) -> None:
    """Nearly straight. It fades in and out along its length."""
    step, is_stray = max(4 * canvas.scale, 1), random.chance(0.1)
    count = 3 + int(min(canvas.scale * random.log_uniform(10, random.one_of(150, 1500)), 250) / step)
    angle = random.uniform(0, np.pi) if is_stray else random.normal(canvas.angle, 0.015)
    angles = angle + random.normal(0, 0.006 if is_stray else 0.0005) * np.arange(count)
    taper = np.sin(np.pi * (np.arange(count) + 0.5) / count) ** random.uniform(0.2, 1)
    flicker = np.exp(random.uniform(0.15, 0.7) * _wander(count, random.log_uniform(0.4, 10), random))
    widths = np.full(count, canvas.scale * random.log_uniform(1.5, 7) + 0.1)
    path = _path(canvas.somewhere(random), angles, step)
    canvas.stroke(path, widths, canvas.opacity(random) * taper * flicker)


def _crack(canvas: Canvas, random: Random) -> None:
    """Ragged, of uneven width, and with finer branches."""
    step, opacity = max(3 * canvas.scale, 1), np.sqrt(canvas.opacity(random))
    width, start = canvas.scale**0.5 * random.log_uniform(1, 7), canvas.somewhere(random)
    angle, raggedness = random.uniform(0, 2 * np.pi), random.uniform(0.12, 0.5)
    for branch in range(random.integers(1, 5)):
        count = 4 + int(random.log_uniform(10, 80) * (1 if branch else 2.5) / step)
        angles = angle + raggedness * _wander(count, 0.8, random) + np.cumsum(random.normal(0, 0.07, count))
        path = _path(start, angles, step)
        path += (start - path[0]) * (branch > 0)
        widths, opacities = np.exp(
            random.uniform(0.2, 0.5, (2, 1)) * [_wander(count, 1, random) for _ in range(2)]
        )
        # It opens more widely in some places, and dies away in others.
        gape = np.exp(random.uniform(0, 0.5) * _wander(count, 8, random))
        canvas.stroke(path, (width * widths * gape).clip(max=7), opacity * opacities * gape)
        start, angle = path[random.integers(count)], angle + random.one_of(-1, 1) * random.uniform(0.5, 1.6)
        width *= random.uniform(0.5, 1)


SHAPES: dict[str, tuple[Callable[[Canvas, Random], None], float]] = {
    "specks": (_speck, 1),
    "hairs": (_hair, 4),
    "scratches": (_scratch, 1.5),
    "cracks": (_crack, 10),
    "flakes": (_flakes, 12),
}
"""Each with the number of specks that it counts for."""


def haze(shape: Shape, random: Random) -> Array:
    """The opacity of very many tiny specks and scuffs. Most are too faint to see, and a few are plain."""
    crowding = random.field(shape, 20) ** random.one_of(0, 2)
    seeds = random.random(shape) < random.log_uniform(0.005, 0.08) * crowding / crowding.mean()
    heights = (seeds * random.log_uniform(0.01, 0.05) * (1 + random.pareto(2, shape))).clip(max=0.5)
    sigmas = random.permutation(random.log_uniform(0.3, 0.9) * np.array([1, random.log_uniform(1, 2.5)]))
    gain = max(2 * np.pi * sigmas.prod(), 1)
    return np.asarray(gain * ndimage.gaussian_filter(heights, sigmas), np.float32).clip(max=1)


def cover(kind: str, density: float, shape: Shape, scale: float, outlines: Outlines, random: Random) -> Array:
    """The opacity at each pixel, for that many specks a pixel or their like."""
    sheet, (draw, worth) = Image.new("L", (FINE * shape[1], FINE * shape[0])), SHAPES[kind]
    angle = np.pi / 2 * random.integers(2) + random.normal(0, random.one_of(0.005, 0.03, 0.03, 1))
    canvas = Canvas(ImageDraw.Draw(sheet), shape, scale, angle, random.log_uniform(0.08, 0.95), outlines)
    for _ in range(random.poisson(density * shape[0] * shape[1] / worth)):
        draw(canvas, random)
    # Lanczos rings, and a bare average aliases. Copies of scans are made in both ways.
    kernel = random.one_of(Image.Resampling.LANCZOS, Image.Resampling.BOX)
    return np.asarray(np.asarray(sheet.convert("F").resize(shape[::-1], kernel)) / 255)
