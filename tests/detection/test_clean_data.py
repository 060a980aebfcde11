"""The bare command flags only what a picture cannot explain."""

import numpy as np
import pytest
from instruments import with_holes
from pictures import FOR_IMPULSES, cat, face, sample
from PIL import Image, ImageFilter
from scipy import ndimage

from denoise_cli import add_noise, detect, restore
from denoise_cli.restoration.models.table import MODELS


def calibrated_counts(random):
    counts = random.poisson(0.05, (96, 96))
    return (counts * random.choice([1, 1, 1.4], counts.shape)).astype(np.float32)


def uneven_counts(random):
    side = random.choice([56, 90, 200])
    return (random.poisson(0.04, (side, side)) * random.lognormal(0, 0.4, (side, side))).astype(np.float32)


def counts_in_cells(random):
    counts = random.poisson(0.04 + 3 * (face(96) < 30))
    return (counts + 0.1 * random.poisson(counts) * (random.random(counts.shape) < 0.3)).astype(np.float32)


def dark_frame(random):
    return np.rint(random.normal(0, 6, (160, 160))).clip(0).astype(random.choice(["u1", "u2", "f4"]))


def icon(random):
    picture = np.full((12, 12, 3), random.choice([255, 200]), np.uint8)
    for row, column in random.integers(10, size=(8, 2)):
        picture[row : row + random.integers(1, 3), column : column + 2] = 255 * random.integers(2, size=3)
    return picture


def stars(random):
    peaks = np.zeros((200, 200))
    peaks[*random.integers(200, size=(2, 150))] = 60 + random.exponential(220, 150)
    return (
        np.rint(ndimage.gaussian_filter(peaks, 0.7) + random.normal(10, 4, peaks.shape))
        .clip(0, 255)
        .astype("u1")
    )


def dotted_lines(random):
    sheet = np.full((200, 200), 255, np.uint8)
    sheet[20::45, :: random.integers(2, 6)] = 0
    return sheet


def sharpened(random):
    image = Image.fromarray(sample(random.choice(["camera", "coffee", "chelsea"])))
    return np.asarray(image.filter(ImageFilter.UnsharpMask(1, int(random.integers(150, 300)), 0)))


def dithered(random):
    return np.asarray(
        Image.fromarray(np.roll(cat(200), random.integers(3), axis=2)).convert("P").convert("RGB")
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "make",
    [
        calibrated_counts,
        uneven_counts,
        counts_in_cells,
        dark_frame,
        icon,
        stars,
        dotted_lines,
        sharpened,
        dithered,
    ],
)
def test_clean_data_stays_clean(make, seed):
    assert not detect(make(np.random.default_rng(seed))).any()


@pytest.mark.parametrize("seed", range(4))
def test_a_depth_maps_smallest_holes_are_no_pepper(seed):
    damaged, _ = with_holes(seed)
    damaged[5::40, 7::50] = 0
    assert not detect(damaged).any()


def test_thick_noise_on_a_small_drawing_is_found():
    clean = np.uint8(np.where(np.tri(32), 60, 190))
    noisy = add_noise(clean, 0.2, seed=0)
    np.testing.assert_array_equal(detect(noisy), noisy != clean)


def test_naming_the_noise_is_bolder():
    counts = calibrated_counts(np.random.default_rng(0))
    assert detect(counts, noise="salt-pepper")[counts == 0].all()


@pytest.mark.parametrize("level", range(60, 200, 17))
def test_salt_at_twice_the_pictures_level_is_no_double_count(level):
    noisy = add_noise(face(96) // 16 + np.uint8(level), 0.5, seed=0)
    np.testing.assert_array_equal(detect(noisy), np.isin(noisy, (0, 255)))


@pytest.mark.parametrize("options", [{"plain_amf": True}, *({"noise": name} for name in FOR_IMPULSES)])
@pytest.mark.parametrize("model", MODELS)
def test_grey_stored_as_colour_stays_grey(options, model):
    result = restore(np.dstack([add_noise(face(64), 0.03, seed=0)] * 3), model=model, **options)
    assert result.mask.any()
    assert (result.image == result.image[..., :1]).all()
