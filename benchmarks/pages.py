"""Speckled pages: what OCR makes of them, and the memory for a book. It needs tesseract and unpaper."""

import os
import re
import subprocess
import tempfile
import textwrap
from importlib.resources import files
from pathlib import Path

import numpy as np
import pikepdf
from common import ROOT, heading, large, row, seconds_and_megabytes
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli import add_noise, restore

WORDS = " ".join(re.findall(r"[A-Za-z]+[.,]?", (ROOT / "docs" / "architecture.md").read_text("utf-8"))[200:])
LINES = textwrap.wrap(WORDS, 80)[:20]


def page(dots_per_inch):
    """Ten-point type. True is paper."""
    size = round(10 * dots_per_inch / 72)
    font = ImageFont.truetype(str(files("matplotlib") / "mpl-data/fonts/ttf/DejaVuSerif.ttf"), size)
    sheet = Image.new("L", (52 * size, 36 * size), 255)
    ImageDraw.Draw(sheet).text((3 * size, 3 * size), "\n".join(LINES), 0, font, spacing=size // 2)
    return np.asarray(sheet) > 127


def edit_distance(first, second):
    theirs, places = np.array(list(second)), np.arange(len(second) + 1)
    costs = places
    for letter in first:
        costs = np.append(costs[0] + 1, np.minimum(costs[1:] + 1, costs[:-1] + (theirs != letter)))
        costs = np.minimum.accumulate(costs - places) + places
    return costs[-1]


def character_error(bits, scratch):
    Image.fromarray(bits).save(scratch / "read.png")
    words, one_thread = ["tesseract", scratch / "read.png", "-", "--psm", "6"], {"OMP_THREAD_LIMIT": "1"}
    read = subprocess.run(
        words, capture_output=True, text=True, check=True, env=os.environ | one_thread
    ).stdout
    return edit_distance(" ".join(read.split()), truth := " ".join(LINES)) / len(truth)


def unpapered(bits, scratch):
    Image.fromarray(bits).save(scratch / "in.pbm")
    only_filters = ["--no-deskew", "--no-mask-center", "--no-border-align", "--overwrite", "-q"]
    subprocess.run(
        ["unpaper", *only_filters, scratch / "in.pbm", scratch / "out.pbm"], check=True, capture_output=True
    )
    return np.asarray(Image.open(scratch / "out.pbm"))


def recognition(scratch):
    heading("tesseract's character error", "page", "clean", "speckled", "3x3 median", "unpaper", "ours")
    for dots_per_inch in (150, 300):
        for density in (0.02, 0.1, 0.3):
            noisy = add_noise(clean := page(dots_per_inch), density, seed=0)
            tried = (
                clean,
                noisy,
                ndimage.median_filter(noisy, 3),
                unpapered(noisy, scratch),
                restore(noisy).image,
            )
            row(
                f"{dots_per_inch} dpi, {density:.0%}",
                *(f"{character_error(bits, scratch):.1%}" for bits in tried),
            )


def books(scratch):
    heading("A PDF of speckled 1 MP grey pages, deflated", "pages", "file MB", "seconds", "peak MB")
    data = add_noise(large("camera", 1200, 850), 0.001, seed=0).tobytes()
    for count in (30, 300):
        with pikepdf.new() as pdf:
            for _ in range(count):
                image = pikepdf.Stream(pdf, data, Subtype=pikepdf.Name.Image, Width=850, Height=1200)
                image.ColorSpace, image.BitsPerComponent = pikepdf.Name.DeviceGray, 8
                pdf.add_blank_page().add_resource(image, pikepdf.Name.XObject)
            pdf.save(path := scratch / "book.pdf")
        seconds, peak = seconds_and_megabytes("restore", path)
        row(count, f"{path.stat().st_size / 1e6:.0f}", f"{seconds:.0f}", f"{peak:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        recognition(Path(place))
        books(Path(place))
