"""Dust, against a thresholded median and OpenCV's inpainting: python benchmarks/film.py [FOLDER]

First on the sample photographs with simulated dirt, then on each NAME.dirty.* of the folder that has a
NAME.retouched.* beside it. The others get their best threshold for each picture; we get no option.
"""

import sys
import tempfile
from pathlib import Path

import cv2
import imageio.v3 as iio
import numpy as np
import tifffile
from common import heading, large, row, sample, seconds_and_megabytes

from denoise_cli import add_noise, psnr, restore
from training.simulate.basics import Random
from training.simulate.scans import scanned

THRESHOLDS = (20, 30, 45, 70)


def gains(dirty, clean):
    """In dB, for each method."""
    median = cv2.medianBlur(dirty, 7).reshape(dirty.shape)
    masks = [cv2.absdiff(dirty, median).reshape(dirty.shape).max(axis=2) > level for level in THRESHOLDS]
    ours = restore(dirty, noise="dust", grain=False)

    def inpainted(mask):
        return cv2.inpaint(dirty, mask.astype(np.uint8), 3, cv2.INPAINT_TELEA).reshape(dirty.shape)

    methods = (
        [np.where(mask[..., None], median, dirty) for mask in masks],
        map(inpainted, masks),
        [inpainted(ours.mask.any(axis=2))],
        [ours.image],
    )
    return [max(psnr(clean, image) for image in tried) - psnr(clean, dirty) for tried in methods]


def quality(folder):
    heading("Gain in dB", "scan", "median", "Telea, the median's mask", "Telea, our mask", "ours")
    photographs = [np.atleast_3d(sample(name)) for name in ("camera", "chelsea", "coffee")]
    scans = [
        scanned(photo, 0.2, {}, Random(n, seed)) for n, photo in enumerate(photographs) for seed in range(8)
    ]
    row("simulated", *(f"{gain:+.1f}" for gain in np.mean([gains(s.dirty, s.clean) for s in scans], axis=0)))
    for path in sorted(folder.glob("*.dirty.*")) if folder else ():
        pair = (np.atleast_3d(iio.imread(p)) for p in (path, str(path).replace(".dirty.", ".retouched.")))
        row(path.name.split(".")[0], *(f"{gain:+.1f}" for gain in gains(*pair)))


def cost(scratch):
    heading("24 MP RGB, the whole command", "file", "seconds", "MB")
    soft = cv2.resize(sample("coffee"), (1500, 1000), interpolation=cv2.INTER_CUBIC)
    scan = scanned(soft, 0.6, {}, Random(3))
    plane = np.random.default_rng(0).normal(240 * (1 - 0.9 * scan.covers.sum(axis=0).clip(0, 1)), 2)
    both = np.tile(np.dstack([scan.dirty, plane.clip(0, 255).astype(np.uint8)]), (4, 4, 1))
    deep = both.astype(np.uint16) * 257
    iio.imwrite(scratch / "noisy.jpg", add_noise(large("coffee", 4000, 6000), 0.1, whole_pixels=True, seed=0))
    for name, pixels in (("8-bit.tif", both[..., :3]), ("16-bit.tif", deep[..., :3]), ("rgbi.tif", deep)):
        tifffile.imwrite(scratch / name, pixels, photometric="rgb")
    for name, noise in (
        ("noisy.jpg", "auto"),
        ("8-bit.tif", "dust"),
        ("16-bit.tif", "dust"),
        ("rgbi.tif", "infrared"),
    ):
        seconds, peak = seconds_and_megabytes("restore", scratch / name, "--noise", noise)
        row(f"{name}, {noise}", f"{seconds:.1f}", f"{peak:.0f}")


if __name__ == "__main__":
    quality(Path(sys.argv[1]) if sys.argv[1:] else None)
    with tempfile.TemporaryDirectory() as place:
        cost(Path(place))
