"""Rendered pictures: pages, screens, charts, line drawings and night skies."""

import string
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.random import Generator
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli.runtime.arrays import Array

SIDE = 256
TYPEFACES = ("DejaVuSans", "DejaVuSerif", "DejaVuSansMono", "DejaVuSans-Bold", "DejaVuSerif-Italic")
LETTERS = list(
    3 * string.ascii_lowercase + string.ascii_uppercase + string.digits + "..,,::;;ii!?-_|/()'\"" + 22 * " "
)

Colour = tuple[int, ...]


@cache
def _font(face: int, size: int) -> ImageFont.ImageFont | ImageFont.FreeTypeFont:
    if face == len(TYPEFACES):
        return ImageFont.load_default_imagefont()
    with suppress(OSError, IndexError):
        return ImageFont.truetype(f"{TYPEFACES[face]}.ttf", size)
    return ImageFont.load_default(size)


def _colour(random: Generator) -> Colour:
    pure = random.random() < 0.35
    return tuple((255 * random.integers(2, size=3) if pure else random.integers(256, size=3)).tolist())


def _paper_and_ink(random: Generator) -> tuple[Colour, Colour]:
    light, dark = (
        (255, 0) if random.random() < 0.5 else (int(random.integers(180, 256)), int(random.integers(90)))
    )
    pair = [((light,) * 3, (dark,) * 3), ((dark,) * 3, (light,) * 3), (_colour(random), _colour(random))]
    return pair[random.choice(3, p=[0.65, 0.2, 0.15])]


def _write(pen: ImageDraw.ImageDraw, ink: Colour, fullness: float, random: Generator) -> None:
    size = int(random.integers(8, 18) if random.random() < 0.75 else random.integers(18, 40))
    font = _font(int(random.integers(len(TYPEFACES) + 2)), size)
    pen.fontmode = "1" if random.random() < 0.3 else "L"
    for top in range(0, SIDE, max(int(size * random.uniform(1.1, 1.8)), 11)):
        if random.random() < fullness:
            line = "".join(random.choice(LETTERS, 60 if fullness > 0.5 else random.integers(3, 30)))
            left = 0 if fullness > 0.5 else int(random.integers(SIDE - 40))
            pen.text((left, top), line, ink if random.random() < 0.85 else _colour(random), font)


def _draw(pen: ImageDraw.ImageDraw, ink: Colour, zoom: int, random: Generator) -> None:
    for _ in range(random.integers(4, 30)):
        left, right, top, bottom = np.sort(random.integers(SIDE * zoom, size=(2, 2))).ravel().tolist()
        colour, width = (
            ink if random.random() < 0.6 else _colour(random),
            zoom * int(random.choice([1, 1, 1, 2, 3])),
        )
        shape = random.integers(8)
        if shape < 2:
            fill = _colour(random) if shape else None
            pen.rectangle((left, top, right, (top + bottom) // 2), fill, colour, width)
        elif shape == 2:
            pen.ellipse((left, top, right, bottom), None, colour, width)
        elif shape == 3:
            pitch, upright = zoom * int(random.integers(2, 6)), random.random() < 0.5
            for along in range(left, right, pitch):
                x, y = (top, along) if upright else (along, top)
                pen.rectangle((x, y, x + zoom - 1, y + zoom - 1), colour)
        else:
            pen.line(random.integers(SIDE * zoom, size=2 * random.integers(2, 4)).tolist(), colour, width)


def _sky(random: Generator) -> Array:
    stars, width = np.zeros((SIDE, SIDE)), random.uniform(0.5, 1.3)
    count = int(10 ** random.uniform(1.5, 3.3))
    heights = random.exponential(random.uniform(30, 150), count) * 2 * np.pi * width**2
    stars[*random.integers(SIDE, size=(2, count))] = heights
    light = ndimage.gaussian_filter(stars, width)[..., None] * random.uniform(0.8, 1.2, 3) + random.uniform(
        0, 40
    )
    grain = random.normal(0, random.uniform(0, 6), (SIDE, SIDE, random.choice([1, 3])))
    return np.asarray(np.rint(light + grain).clip(0, 255), np.uint8)


def drawing(random: Generator) -> Array:
    """One RGB picture."""
    if random.random() < 0.12:
        return _sky(random)
    (paper, ink), is_page = _paper_and_ink(random), random.random() < 0.5
    zoom = int(random.choice([1, 1, 3]))
    sheet = Image.new("RGB", (SIDE * zoom,) * 2, paper)
    if not is_page or random.random() < 0.2:
        _draw(ImageDraw.Draw(sheet), ink, zoom, random)
    sheet = sheet.reduce(zoom)
    _write(ImageDraw.Draw(sheet), ink, 0.92 if is_page else random.uniform(0, 0.5), random)
    pixels = np.asarray(sheet, np.float32)
    if random.random() < 0.3:
        softness = random.choice([0, random.uniform(0.3, 1)])
        grain = random.normal(0, random.uniform(1, 6), (SIDE, SIDE, 1))
        pixels = ndimage.gaussian_filter(pixels, (softness, softness, 0)) + grain
    return np.asarray(np.rint(pixels).clip(0, 255), np.uint8)
