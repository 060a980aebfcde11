"""Quality and speed against OpenCV, scikit-image and SciPy: peers.py [FOLDER]

The peers inpaint and do not detect, so they are given the true mask. Our times include detection,
and are on one thread.
"""

import cv2
import numpy as np
from common import clean_images, heading, row, sample, timed
from scipy import ndimage
from skimage.restoration import inpaint_biharmonic

import denoise_cli

DENSITIES = (0.1, 0.5, 0.9)


def fsr(noisy, mask):
    restored = np.empty_like(noisy)
    cv2.xphoto.inpaint(noisy, (~mask).view(np.uint8), restored, cv2.xphoto.INPAINT_FSR_FAST)
    return restored


def biharmonic(noisy, mask):
    return np.rint(255 * inpaint_biharmonic(noisy, mask)).astype(np.uint8)


def ours(model):
    return lambda noisy, _: denoise_cli.restore(noisy, model=model, jobs=1).image


METHODS = {
    "SciPy median 5x5": lambda noisy, _: ndimage.median_filter(noisy, 5),
    "OpenCV Navier-Stokes": lambda noisy, mask: cv2.inpaint(noisy, mask.view(np.uint8), 3, cv2.INPAINT_NS),
    "scikit-image biharmonic": biharmonic,
    "OpenCV FSR_FAST": fsr,
    **{f"denoise {model}": ours(model) for model in ("classic", "edge", "texture", "patches")},
}
SLOW = ("OpenCV FSR_FAST", "scikit-image biharmonic")


def run(name, clean, density, repeats=1):
    noisy = denoise_cli.add_noise(clean, density, seed=0)
    seconds, restored = timed(lambda: METHODS[name](noisy, noisy != clean), 1 if name in SLOW else repeats)
    return seconds, denoise_cli.psnr(clean, restored)


def main():
    columns = [f"{density:.0%}" for density in DENSITIES]
    heading("Seconds on camera.png, 512x512", "method", *columns)
    seconds = {}
    for name in METHODS:
        seconds[name] = np.array([run(name, sample("camera"), density, 7)[0] for density in DENSITIES])
        row(name, *(f"{value:.3f}" for value in seconds[name]))
    for top, bottom in (("denoise edge", "OpenCV Navier-Stokes"), ("denoise patches", "OpenCV FSR_FAST")):
        row(f"{top} / {bottom}", *(f"{ratio:.3f}" for ratio in seconds[top] / seconds[bottom]))

    # FSR takes a minute a megapixel, so each image gives its central 256x256.
    greys = [image for image in clean_images().values() if image.ndim == 2]
    crops = [
        g[max(len(g) - 256, 0) // 2 :, max(g.shape[1] - 256, 0) // 2 :][:256, :256].copy() for g in greys
    ]
    heading(f"Mean PSNR in dB on the centres of {len(crops)} grey images", "method", *columns)
    for name in METHODS:
        row(
            name,
            *(f"{np.mean([run(name, crop, density)[1] for crop in crops]):.2f}" for density in DENSITIES),
        )


if __name__ == "__main__":
    main()
