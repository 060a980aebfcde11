"""Rendered pictures, in which dots and single pixels are meant: pages, charts, labels and pixel art."""

import string
from functools import cache
from importlib.resources import files

import numpy as np
from PIL import Image, ImageDraw, ImageFont
from scipy.ndimage import gaussian_filter, uniform_filter, uniform_filter1d

from denoise_cli.runtime.arrays import Array
from training.simulate.basics import GAMMA, Random, Shape, as_pixels, enlarged, octets

SHEET = 256
"""The side of a page or a chart. Larger pictures mirror it."""
STOCK = 600
"""Small pictures are cut from this many sheets, since a new one takes far longer than the rest of a patch."""
TYPEFACES = ("Sans", "Serif", "SansMono", "Sans-Bold", "Serif-Italic", "default", "bitmap")
"""Matplotlib's DejaVu faces and Pillow's two, which are the same on every machine."""
LETTERS = list(3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + 22 * " ")
LETTERS += "..,,::;;ii!?-_|/()'\""

Colour = tuple[int, ...]


@cache
def _font(face: str, size: int) -> ImageFont.ImageFont | ImageFont.FreeTypeFont:
    if face in ("default", "bitmap"):
        return ImageFont.load_default(size) if face == "default" else ImageFont.load_default_imagefont()
    return ImageFont.truetype(str(files("matplotlib") / f"mpl-data/fonts/ttf/DejaVu{face}.ttf"), size)


def _palette(count: int, random: Random, black_and_white: float = 0.6) -> Array:
    colours = random.integers(256, size=(count, 3))
    colours = np.where(random.random((count, 1)) < random.one_of(0, 0.4, 1), 255 * (colours > 127), colours)
    if random.chance(black_and_white):
        colours[:2] = random.permutation([0, 255])[:, None]
    return np.asarray(colours, np.uint8)


def _colour(random: Random) -> Colour:
    return tuple(_palette(1, random, 0)[0].tolist())


def _write(pen: ImageDraw.ImageDraw, ink: Colour, fullness: float, random: Random) -> None:
    size = int(random.integers(8, 18) if random.chance(0.75) else random.integers(18, 40))
    font, pen.fontmode = _font(random.one_of(*TYPEFACES), size), "1" if random.chance(0.3) else "L"
    for top in range(0, SHEET, max(int(size * random.uniform(1.1, 1.8)), 11)):
        if random.chance(fullness):
            left, length = (0, 60) if fullness > 0.5 else random.integers((0, 3), (SHEET - 40, 30)).tolist()
            colour = ink if random.chance(0.85) else _colour(random)
            pen.text((left, top), "".join(random.choice(LETTERS, length)), colour, font)


def _draw(pen: ImageDraw.ImageDraw, ink: Colour, zoom: int, random: Random) -> None:
    for _ in range(random.integers(4, 30)):
        left, right, top, bottom = np.sort(random.integers(SHEET * zoom, size=(2, 2))).ravel().tolist()
        colour, width = ink if random.chance(0.6) else _colour(random), zoom * random.one_of(1, 1, 1, 2, 3)
        if (shape := random.integers(8)) < 2:
            fill = _colour(random) if shape else None
            pen.rectangle((left, top, right, (top + bottom) // 2), fill, colour, width)
        elif shape == 2:
            pen.ellipse((left, top, right, bottom), None, colour, width)
        elif shape == 3:
            upright = random.chance(0.5)
            for along in range(left, right, zoom * random.one_of(2, 3, 4, 5)):
                x, y = (top, along) if upright else (along, top)
                pen.rectangle((x, y, x + zoom - 1, y + zoom - 1), colour)
        else:
            pen.line(random.integers(SHEET * zoom, size=random.one_of(4, 6)).tolist(), colour, width)


def _sheet(random: Random) -> Array:
    """A page or a chart: as rendered, with subpixel smoothing, or scanned in grey or in two tones."""
    tones = random.one_of([255, 0], random.integers((180, 0), (256, 90)).tolist())
    light, dark = ((tone,) * 3 for tone in tones)
    paper, ink = random.pick({(light, dark): 13, (dark, light): 4, (_colour(random), _colour(random)): 3})
    is_page, zoom = random.chance(0.5), random.one_of(1, 1, 3)
    sheet = Image.new("RGB", (SHEET * zoom,) * 2, paper)
    if not is_page or random.chance(0.2):
        _draw(ImageDraw.Draw(sheet), ink, zoom, random)
    sheet = sheet.reduce(zoom)
    _write(ImageDraw.Draw(sheet), ink, 0.92 if is_page else random.uniform(0, 0.5), random)
    pixels, grain = np.asarray(sheet, np.float32), random.normal(size=(SHEET, SHEET, 1))
    grey, softness, way = pixels.mean(axis=2, keepdims=True), random.uniform(0.3, 1), random.random()
    if way < 0.12:
        pixels = uniform_filter1d(grey.repeat(3, 1), random.integers(2, 5), 1).reshape(pixels.shape)
    elif way < 0.24:
        soft = gaussian_filter(grey + random.uniform(0, 25) * grain, softness)
        pixels = 255.0 * (soft > grey.min() + np.ptp(grey) * random.uniform(0.3, 0.7))
    elif way < 0.5:
        pixels = gaussian_filter(pixels, random.one_of(0, softness), axes=(0, 1))
        pixels = pixels + random.uniform(1, 6) * grain
    return octets(pixels)


@cache
def _stock_sheet(number: int) -> Array:
    return _sheet(Random(number))


def _typeset(shape: Shape, random: Random) -> Array:
    is_small = max(shape) < SHEET / 2
    sheet = _stock_sheet(int(random.integers(STOCK))) if is_small else _sheet(random)
    return random.crop(sheet, shape, upright=random.chance(0.5)).copy()


@cache
def _stock_lettering(number: int) -> Image.Image:
    sheet, random = Image.new("RGB", (SHEET,) * 2), Random(number, 1)
    _write(ImageDraw.Draw(sheet), (255,) * 3, random.uniform(0.15, 0.7), random)
    return sheet.convert("L")


def lettering(shape: tuple[int, ...], random: Random) -> Array:
    """(height, width), from 0 to 1: the ink of signs and labels, at any slant and of any size."""
    sheet, side = _stock_lettering(int(random.integers(STOCK))), int(SHEET * random.log_uniform(0.5, 2))
    angle = random.one_of(0, random.normal(0, 8), random.uniform(0, 90))
    sheet = sheet.rotate(angle, Image.Resampling.BICUBIC).resize((side, side), Image.Resampling.BICUBIC)
    return random.crop(as_pixels(sheet), (shape[0], shape[1]))[..., 0] / np.float32(255)


def with_wires(pixels: Array, random: Random) -> Array:
    """Crossed by lines of one pixel, as of cables, rigging or a pen. Their samples look like specks."""
    zoom, (height, width, _) = random.one_of(1, 1, 3), pixels.shape
    ink = Image.new("L", (zoom * width, zoom * height))
    for ends in random.uniform(-0.3, 1.3, (random.integers(1, 6), 2, 2)) * ink.size:
        ImageDraw.Draw(ink).line(ends.ravel().tolist(), 255, zoom)
    cover = as_pixels(ink.reduce(zoom)) * (random.uniform(0.4, 1) / 255)
    return octets(pixels + cover * (random.integers(256) - pixels.astype(np.float32)))


def _regions(shape: Shape, random: Random) -> Array:
    """Labels, or their outlines, perhaps ragged."""
    count, height = random.one_of(2, 2, 3, 6, 12), random.field(shape, random.log_uniform(2, 30))
    height += random.one_of(0, 0, 0.03) * gaussian_filter(random.normal(size=shape), 0.7)
    labels = (height.clip(0, 0.999) * count).astype(int)
    if random.chance(0.4):
        edges = (labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, 1, 1))
        labels = (edges & (random.field(shape, 3) > random.one_of(-1, 0.35))).astype(int)
    return octets(labels[..., None] if random.chance(0.15) else _palette(count, random)[labels])


def _pixel_art(shape: Shape, random: Random) -> Array:
    side, count = random.one_of(4, 8, 16, 32), int(random.integers(2, 12))
    tiles = np.zeros((int(random.integers(1, 9)), side, side), int)
    for tile in tiles:
        tile[:] = random.integers(count) * random.integers(2)
        for top, left, high, wide in random.integers(side, size=(random.integers(2, 2 * side), 4)):
            tile[top : top + 1 + high // 4, left : left + 1 + wide // 4] = random.integers(count)
    layout = tiles[random.integers(len(tiles), size=(shape[0] // side + 1, shape[1] // side + 1))]
    labels = layout.swapaxes(1, 2).reshape(len(layout) * side, -1)
    return octets(_palette(count, random)[enlarged(labels, random.one_of(1, 1, 2, 3), shape)])


def _dots(shape: Shape, random: Random) -> Array:
    """Dotted rules and grids, a stipple or a scatter plot, over a blank sheet or a chart."""
    way, ink = random.one_of("grid", "stipple", "scatter"), np.zeros(shape, np.float32)
    if way == "grid":
        down, across = random.one_of(2, 3, 4, 5, 6, 8, 12, 20), random.one_of(2, 4, 8, 16, 25, 45, 70)
        ink[random.integers(across) :: across, ::down] = 1
        ink[::down, random.integers(across) :: across] = random.integers(2)
    else:
        # Dots gather where the data or the shading are, unlike noise.
        cloud = (random.field(shape, random.log_uniform(4, 25)) - random.uniform(0.2, 0.6)).clip(0)
        cloud = (cloud / (cloud.max() + 1e-9)) ** random.uniform(2, 4)
        ink[:] = random.poisson(cloud * random.log_uniform(0.15 if way == "stipple" else 0.02, 3))
    if way == "scatter" or random.chance(0.3):
        width = random.one_of(1, 2, 3, 4)
        ink = (width**2 + 1.5) * gaussian_filter(uniform_filter(ink, width), random.uniform(0.45, 0.8))
    paper, colour = _palette(2, random).astype(np.float32)
    cover = (ink * random.one_of(1, 1, random.uniform(0.15, 1))).clip(0, 1)[..., None]
    return octets((_typeset(shape, random) if random.chance(0.3) else paper) * (1 - cover) + colour * cover)


def _bar_code(shape: Shape, random: Random) -> Array:
    """Of squares or of bars, as rendered or as a camera sees it."""
    cells = random.integers(2, size=(max(shape), max(shape), random.one_of(1, 1, 1, 3)))
    if random.chance(0.5):
        cells = random.crop(cells[:1].repeat(len(cells), 0), shape)
    dark, light = random.one_of(np.array([0, 255]), random.uniform((0, 170), (70, 255)))
    code = enlarged(dark + (light - dark) * cells.astype(np.float32), random.one_of(2, 3, 4, 5, 6), shape)
    return octets(gaussian_filter(code, random.one_of(0, random.uniform(0.4, 1)), axes=(0, 1)))


def _rendered(shape: Shape, random: Random) -> Array:
    """Matt and glossy balls of strong colours, with the grain of a path tracer."""
    light, lamp = (_flat(shape, random) / 255) ** GAMMA * random.random(), random.normal((0, 0, 1), 0.6)
    for colour in _palette(int(random.integers(1, 5)), random, 0) / 255:
        centre, radius = random.uniform(0, shape), random.log_uniform(0.2, 1.5) * min(shape)
        down, across = (np.indices(shape) - centre[:, None, None]) / radius
        height = np.sqrt((1 - down**2 - across**2).clip(0))
        facing = (np.dstack([down, across, height]) @ (lamp / np.linalg.norm(lamp)))[..., None].clip(0)
        shaded = (
            colour * (facing + 0.03) * random.uniform(0.2, 1)
            + random.one_of(0, 2) * facing.clip(max=1) ** 150
        )
        light += (height[..., None] ** 2 * radius / 2).clip(0, 1) * (shaded - light)
    grain = random.lognormal(0, random.one_of(0, random.uniform(0, 0.2)), (*shape, 1))
    return octets(255 * (light * grain).clip(0) ** (1 / GAMMA))


def _flat(shape: Shape, random: Random) -> Array:
    first, second = _palette(2, random)
    share = random.field(shape, 40)[..., None] * random.one_of(0, 0.1, 1)
    return octets(first * (1 - share) + second * share)


def graphic(shape: Shape, random: Random) -> Array:
    """uint8 (height, width, 1 or 3)."""
    kinds = {_typeset: 0.48, _regions: 0.1, _pixel_art: 0.1, _dots: 0.1, _bar_code: 0.08, _flat: 0.06}
    return random.pick(kinds | {_rendered: 0.08})(shape, random)
