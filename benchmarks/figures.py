"""Draws the manual's before-and-after pictures from the sample images."""

import clips
import instruments
import numpy as np
from common import ROOT, SAMPLES, sample
from PIL import Image
from scipy import ndimage

from denoise_cli import add_noise, psnr, restore
from denoise_cli.image.levels import Range
from denoise_cli.jobs.preview import shown, side_by_side
from training.simulate.basics import Random
from training.simulate.histories import compressed
from training.simulate.scans import scanned

DOCS = ROOT / "docs"
SIDE, ZOOM = 80, 2


def pair(name, damaged, window=None, **options):
    crops = [image[:SIDE, :SIDE] for image in (damaged, restore(damaged, **options).image)]
    if window:
        crops = [
            np.uint8(255 * np.sqrt(((crop - float(window[0])) / np.ptp(window)).clip(0, 1))) for crop in crops
        ]
    sheet = np.concatenate([crops[0], np.full_like(crops[0][:, :2], 255), crops[1]], axis=1)
    Image.fromarray(sheet.repeat(ZOOM, 0).repeat(ZOOM, 1)).save(
        DOCS / "pictures" / f"{name}.png", optimize=True
    )


def headline():
    jpeg, exact = (
        np.asarray(Image.open(SAMPLES / "chelsea.noisy.jpg")),
        add_noise(sample("camera"), 0.7, seed=1),
    )
    panels = []
    for label, image, part in (
        ("A JPEG with specks", jpeg, np.s_[30:286, 110:366]),
        ("70% salt and pepper", exact, np.s_[50:306, 130:386]),
    ):
        for text, pixels in ((label, image), ("denoise restore", restore(image).image)):
            panels.append((text, np.asarray(Image.fromarray(pixels[part]).convert("RGB"))))
    Image.fromarray(side_by_side(panels)).save(DOCS / "before-after.png", optimize=True)


def models():
    clean, part = sample("camera"), np.s_[300:428, 225:353]
    noisy = add_noise(clean, 0.8, seed=0)
    panels = [("Clean, before 80% salt and pepper", clean)]
    for model in ("edge", "texture", "patches"):
        restored = restore(noisy, model=model).image
        panels.append((f"{model}: {psnr(clean[part], restored[part]):.1f} dB", restored))
    sheet = side_by_side([(text, shown(image[*part, None], Range(0, 255))) for text, image in panels])
    Image.fromarray(sheet[..., 0]).save(DOCS / "pictures" / "models.png", optimize=True)


def blotches():
    dirty = clips.blotched(clips.pan("chelsea", shape=(150, 200), corner=(50, 110)))
    frames = *dirty[1:4], clips.restored(dirty, noise="blotches")[2]
    labels = "The frame before", "A frame", "The frame after", "--noise blotches"
    Image.fromarray(side_by_side(list(zip(labels, frames, strict=True)))).save(
        DOCS / "pictures" / "blotches.png", optimize=True
    )


def main():
    (DOCS / "pictures").mkdir(exist_ok=True)
    headline()
    models()
    blotches()
    random, face, eye = (
        np.random.default_rng(0),
        sample("camera")[100:228, 170:298],
        sample("chelsea")[80:208, 130:258],
    )
    pair("salt-pepper", add_noise(face, 0.3, seed=0))
    pair("smeared", compressed(add_noise(eye, 0.08, whole_pixels=True, seed=0)))
    pair("random", add_noise(eye, 0.15, kind="random", seed=0))
    pair("hot", instruments.with_hot_photosites(0)[0], noise="outliers")
    specks = ndimage.gaussian_filter(1400.0 * (random.random(face.shape) < 0.002), 1.3)
    scan = random.normal(0.6 * ndimage.gaussian_filter(face, 3.0) + specks + 20, 2).clip(0, 255)
    pair("spots", scan.astype(np.uint8), noise="outliers", size=9)
    pair(
        "film",
        scanned(sample("camera")[100:356, 180:436, None], 0.2, {}, Random(2)).dirty[..., 0],
        noise="dust",
    )
    pair("cosmic", instruments.with_tracks(3, side=96, count=7)[0], (90, 1200), noise="cosmic")
    striped = face.copy()
    striped[30], striped[:, 55], striped[:, 18] = 0, 255, face[:, 18] // 2 + 120
    pair("lines", striped, noise="lines")
    pair("missing", instruments.with_holes(1)[0], (3000, 11000), missing=0)


if __name__ == "__main__":
    main()
