"""Kinds of impulse that real files hold. They are drawn here in other ways than in training."""

import numpy as np
import pytest
from pictures import cat, face, page
from PIL import Image

from denoise_cli import add_noise, psnr, restore
from training.simulate.histories import compressed


def hits(picture, share):
    return np.random.default_rng(0).random(picture.shape[:2]) < share


def with_specks(clean, share, colour):
    noisy = clean.copy()
    noisy[hits(clean, share)] = colour
    return clean, noisy


def enlarged(picture, zoom):
    pair = picture, add_noise(picture, 0.03, whole_pixels=True, seed=0)
    size = zoom * picture.shape[1], zoom * len(picture)
    return [np.asarray(Image.fromarray(each).resize(size, Image.Resampling.BICUBIC)) for each in pair]


def grey_in_a_dark_jpeg():
    clean, noisy = with_specks(cat(160) // 5, 0.03, 110)
    return clean, compressed(noisy, quality=85)


def fireflies():
    clean = cat(160)
    added = np.random.default_rng(1).exponential(0.5, (160, 160, 1)) * (1, 0.8, 0.5)
    light = (clean / 255) ** 2.2 + added * hits(clean, 0.02)[..., None]
    return clean, np.rint(255 * light.clip(0, 1) ** (1 / 2.2)).astype(np.uint8)


def coloured_on_flat():
    flag = np.array([[(220, 30, 40), (250, 250, 250)], [(20, 60, 160), (250, 210, 0)]], np.uint8)
    clean, noisy = with_specks(flag.repeat(77, 0).repeat(77, 1), 0.03, (0, 200, 90))
    return clean, compressed(noisy, quality=90)


def dense_on(clean):
    return clean, compressed(add_noise(clean, 0.3, seed=0), quality=90)


def bars():
    stripes = 255 * np.random.default_rng(0).integers(2, size=(1, 60), dtype=np.uint8)
    return stripes.repeat(120, 0).repeat(3, 1)


CASES = {
    "grey, enlarged three times": (lambda: enlarged(face(64), 3), 18),
    "grey, enlarged four times": (lambda: enlarged(face(64), 4), 17),
    "colour, enlarged four times": (lambda: enlarged(cat(64), 4), 15),
    "grey in a dark JPEG": (grey_in_a_dark_jpeg, 15),
    "fireflies": (fireflies, 18),
    "black pixels": (lambda: with_specks(cat(160), 0.02, 0), 26),
    "coloured on flat colours": (coloured_on_flat, 5),
    "dense on a bar code": (lambda: dense_on(bars()), 11),
    "dense on type": (lambda: dense_on(page()), 7),
}


@pytest.mark.parametrize(("pair", "least_gain"), CASES.values(), ids=CASES)
def test_the_networks_remove_it(pair, least_gain):
    clean, noisy = pair()
    assert psnr(clean, restore(noisy, noise="random").image) > psnr(clean, noisy) + least_gain
