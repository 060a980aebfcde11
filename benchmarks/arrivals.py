"""The bare command on noise as it arrives, on clean images that look noisy, and its cost: arrivals.py
[FOLDER]"""

import tempfile
from pathlib import Path

import cv2
import numpy as np
from common import (
    DENOISE,
    clean_images,
    command,
    compare,
    heading,
    large,
    row,
    sample,
    seconds_and_megabytes,
    timed,
)
from histories import HISTORIES, LOOKS, best_median
from PIL import Image

from denoise_cli import add_noise, detect, psnr, restore


def quality(images):
    heading(f"Mean PSNR in dB, {len(images)} images", "noise", "best median", "denoise", "least lead")
    for name, history in HISTORIES.items():
        pairs = [history(image) for image in images]
        median = np.array([best_median(*pair, psnr) for pair in pairs])
        ours = np.array([psnr(clean, restore(damaged).image) for clean, damaged in pairs])
        row(name, f"{median.mean():.2f}", f"{ours.mean():.2f}", f"{min(ours - median):+.2f}")
    heading("Clean images that were changed", *LOOKS)
    row(
        *(f"{sum(detect(look(image)).any() for image in images)} of {len(images)}" for look in LOOKS.values())
    )


def cost(scratch):
    heading("Seconds on one thread", "A against B", "A", "B", "A / B")
    cv2.setNumThreads(1)
    clean = sample("camera")
    random, exact = add_noise(clean, 0.2, kind="random", seed=0), add_noise(clean, 0.5, seed=0)
    mask = (exact != clean).view(np.uint8)
    compare(
        "512x512 at 20% random, against OpenCV's Navier-Stokes at 50%",
        timed(lambda: restore(random, jobs=1), 7)[0],
        timed(lambda: cv2.inpaint(exact, mask, 3, cv2.INPAINT_NS), 7)[0],
    )
    source, words = scratch / "in.jpg", ["restore", scratch / "in.jpg", "-o", scratch / "out.png"]
    Image.fromarray(large("coffee", 3000, 4000)).save(source, quality=92)
    photo = np.asarray(Image.open(source))
    noises = ("auto", "salt-pepper")
    compare(
        "A clean 12 MP photograph, against `salt-pepper`",
        *(timed(lambda n=n: restore(photo, noise=n, jobs=1), 3)[0] for n in noises),
    )
    compare(
        "The same as a command",
        *(command(DENOISE, *words, "-j1", "--noise", n, repeats=2)[0] for n in noises),
    )

    Image.fromarray(add_noise(large("coffee", 4000, 6000), 0.1, whole_pixels=True, seed=0)).save(
        source, quality=90
    )
    seconds, peak = seconds_and_megabytes(*words)
    print(f"\nA noisy 24 MP JPEG on all cores: {seconds:.0f} s, {peak:.0f} MB")


if __name__ == "__main__":
    quality(list(clean_images().values()))
    with tempfile.TemporaryDirectory() as place:
        cost(Path(place))
