"""What the patches model gains over texture, and what it costs: patches.py [FOLDER]"""

import tempfile
from pathlib import Path

import numpy as np
from common import clean_images, heading, large, row, sample, seconds_and_megabytes, timed
from histories import HISTORIES
from PIL import Image

from denoise_cli import add_noise, psnr, restore

SIDE = 256
INEXACT = ("5%, JPEG 80", "10%, enlarged", "20%, then grain", "20% random")


def gain(clean, damaged, **options):
    ours, texture = (restore(damaged, model=model, **options).image for model in ("patches", "texture"))
    return psnr(clean, ours) - psnr(clean, texture)


def quality(images):
    def report(name, gains):
        row(name, *(f"{figure(gains):+.2f}" for figure in (np.mean, np.min, np.max)))

    heading(
        f"Gain in dB on the first {SIDE}x{SIDE} of {len(images)} images", "noise", "mean", "least", "most"
    )
    noisy = [add_noise(clean, 0.3, seed=0) for clean in images]
    pairs = list(zip(images, noisy, strict=True))
    report("30% salt and pepper", [gain(*pair) for pair in pairs])
    masks = [np.random.default_rng(0).random(clean.shape) < 0.3 for clean in images]
    report(
        "30%, given the mask", [gain(c, c * ~mask, mask=mask) for c, mask in zip(images, masks, strict=True)]
    )
    for name in INEXACT:
        report(name, [gain(*HISTORIES[name](clean)) for clean in images])


def cost(scratch):
    densities = (0.001, 0.01, 0.1, 0.5, 0.9)
    heading("Seconds for 512x512", "picture", "threads", *(f"{density:.1%}" for density in densities))
    for name, clean in (("grey", sample("camera")), ("RGB", large("coffee", 512, 600)[:, :512])):
        noisy = [add_noise(clean, density, seed=0) for density in densities]
        for jobs in (1, 2):
            runs = (
                lambda n=n, jobs=jobs: restore(n, noise="salt-pepper", model="patches", jobs=jobs)
                for n in noisy
            )
            row(name, jobs, *(f"{timed(run, 2)[0]:.2f}" for run in runs))

    source = scratch / "in.tif"
    Image.fromarray(add_noise(large("coffee", 4000, 6000), 0.5, seed=0)).save(source)
    seconds, peak = seconds_and_megabytes(
        "restore", source, "-o", scratch / "out.tif", "--model", "patches", "-j2"
    )
    print(f"\n24 MP RGB at 50% on two threads: {seconds:.0f} s, {peak:.0f} MB")


if __name__ == "__main__":
    quality([image[:SIDE, :SIDE] for image in clean_images().values()])
    with tempfile.TemporaryDirectory() as place:
        cost(Path(place))
