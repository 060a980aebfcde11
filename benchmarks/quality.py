"""Mean PSNR of each model over a folder of clean images: quality.py [FOLDER]"""

import numpy as np
from common import clean_images, heading, row

import denoise_cli


def mean_psnr(images, density, kind="salt-pepper", **options):
    def score(clean):
        noisy = denoise_cli.add_noise(clean, density, kind=kind, seed=0)
        return denoise_cli.psnr(clean, denoise_cli.restore(noisy, **options).image)

    return f"{np.mean([score(clean) for clean in images]):.2f}"


def main():
    images = list(clean_images().values())
    densities = (0.1, 0.5, 0.7, 0.9)
    heading(f"Salt and pepper, {len(images)} images", "model", *(f"{d:.0%}" for d in densities))
    for model in ("classic", "edge", "texture", "patches"):
        row(model, *(mean_psnr(images, density, model=model) for density in densities))
    densities = (0.05, 0.2, 0.4, 0.6)
    heading("Random-valued noise", "model", *(f"{d:.0%}" for d in densities))
    for model in ("edge", "patches"):
        row(model, *(mean_psnr(images, density, "random", model=model) for density in densities))


if __name__ == "__main__":
    main()
