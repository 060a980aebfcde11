"""The images that tests share."""

import sys
from functools import cache
from pathlib import Path

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from denoise_cli.detection.table import DETECTORS

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_images"
COMMAND = [sys.executable, "-m", "denoise_cli"]
FOR_IMPULSES = [
    name for name, row in DETECTORS.items() if not (row.is_for_film or row.runs_first or row.chooses)
]


def load(path):
    with Image.open(path) as image:
        return np.asarray(image)


def save(path, pixels, **options):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(pixels).save(path, **options)
    return path


@cache
def sample(name):
    return load(SAMPLES / f"{name}.png")


def face(side=128):
    return sample("camera")[80 : 80 + side, 170 : 170 + side]


def cat(side=128):
    return sample("chelsea")[70 : 70 + side, 120 : 120 + side]


def clipped():
    return np.clip(2 * sample("camera")[40:296, 100:356].astype(int) - 128, 0, 255).astype(np.uint8)


def page(mode="L", font=None):
    sheet = Image.new(mode, (320, 240), "white")
    pen = ImageDraw.Draw(sheet)
    for line in range(8):
        words = "Order 17: six hinges, a lid; 3.50 in all. Paid!"
        pen.text((8, 4 + 21 * line), words, "black", font or ImageFont.load_default(12 + line))
    pen.rectangle((8, 185, 310, 230), outline="black")
    pen.line((8, 207, 310, 207), "black")
    return np.asarray(sheet.convert("L"))


def chart():
    sheet = Image.new("RGB", (240, 180), "white")
    pen = ImageDraw.Draw(sheet)
    for place, colour in enumerate(("red", "lime", "blue", "yellow")):
        pen.rectangle((30 + 50 * place, 140 - 25 * place, 60 + 50 * place, 160), colour)
    pen.line((15, 10, 15, 161, 230, 161), "black")
    pen.line((20, 120, 90, 40, 220, 20), "magenta")
    pen.text((60, 165), "spring, summer", "black")
    return np.asarray(sheet)


def sensor_frame():
    """A 12-bit frame with shot and read noise, its defects, and their mask."""
    random = np.random.default_rng(0)
    rows, columns = np.mgrid[:256, :256]
    light = 400 + 2 * columns + 1200 / (1 + np.exp((np.hypot(rows - 150, columns - 100) - 50) / 3))
    frame = random.poisson(light) + random.normal(0, 8, light.shape)
    truth = random.random(light.shape) < 0.002
    truth[40:42, 60:62] = truth[200:203, 220:223] = truth[0, 0] = True
    hot = (random.random(light.shape) < 0.7) | (rows >= 200)
    frame[truth] = np.where(hot, frame + random.uniform(500, 1800, light.shape), frame * 0.1)[truth]
    return np.rint(frame).clip(0, 4095).astype(np.uint16), truth
