"""A labelled side-by-side picture."""

import math

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array, middle

SMALLEST, LARGEST = 256, 1024
GAP, LABEL_HEIGHT, FONT_SIZE = 8, 28, 15
PAPER, INK = (245, 245, 245), (20, 20, 20)


def shown(pixels: Array, scale: Range) -> Array:
    """As 8-bit RGB. Only the middle of a large image is shown, since shrinking would hide single pixels."""
    grey = scale.to_grey(middle(pixels, LARGEST))
    channels = [0, 0, 0] if grey.shape[2] == 1 else [0, 1, min(2, grey.shape[2] - 1)]
    zoom = math.ceil(SMALLEST / max(grey.shape[:2]))
    picture: Array = np.rint(grey[..., channels].clip(0, 255)).astype(np.uint8)
    return picture.repeat(zoom, axis=0).repeat(zoom, axis=1)


def side_by_side(panels: list[tuple[str, Array]]) -> Array:
    height, width, _ = panels[0][1].shape
    pitch = max(width, SMALLEST) + GAP
    sheet = Image.new("RGB", (GAP + pitch * len(panels), LABEL_HEIGHT + height + GAP), PAPER)
    pen, font = ImageDraw.Draw(sheet), ImageFont.load_default(FONT_SIZE)
    for place, (label, pixels) in enumerate(panels):
        pen.text((GAP + place * pitch, (LABEL_HEIGHT - FONT_SIZE) // 2), label, INK, font)
        sheet.paste(Image.fromarray(pixels), (GAP + place * pitch, LABEL_HEIGHT))
    return np.asarray(sheet)
