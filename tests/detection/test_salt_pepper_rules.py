"""One scene for each rule of the salt-and-pepper detector, which here has no classifier in front of it."""

from functools import partial

import numpy as np
import pytest
from pictures import face, page, sample
from PIL import Image, ImageFilter, ImageFont

import denoise_cli
from denoise_cli import add_noise, psnr

detect, restore = (
    partial(function, noise="salt-pepper") for function in (denoise_cli.detect, denoise_cli.restore)
)
BITMAP_TYPE = page("1", ImageFont.load_default_imagefont())


def sharpened(name, percent):
    return np.asarray(Image.fromarray(sample(name)).filter(ImageFilter.UnsharpMask(1, percent, 0)))


@pytest.mark.parametrize(
    "clean",
    [
        BITMAP_TYPE,
        page("1"),
        np.asarray(Image.fromarray(face(256)).convert("1")),
        sample("camera"),
        sharpened("camera", 100),
    ],
    ids=["bitmap type", "bilevel type", "dithering", "highlights", "glints"],
)
def test_true_black_and_white_are_no_noise(clean):
    assert not detect(clean).any()


def test_rare_specks_among_bitmap_type():
    assert psnr(BITMAP_TYPE, restore(add_noise(BITMAP_TYPE, 0.002, seed=0)).image) > 35


def test_line_art_is_given_the_benefit_of_the_doubt():
    assert psnr(page("1"), restore(add_noise(page("1"), 0.05, seed=0)).image) > 20


def test_salt_alone_is_found_in_the_type_of_a_page():
    noisy = add_noise(page(), 0.1, salt_ratio=1, seed=0)
    assert psnr(page(), restore(noisy).image) > psnr(page(), noisy) + 2


def test_a_few_specks_on_a_full_page_are_found():
    noisy = page().copy()
    noisy[196, 40:300:60] = 0
    assert detect(noisy)[196, 40:300:60].all()


def test_noise_in_one_part_of_the_image():
    clean, part = sample("camera"), np.s_[100:250, 50:333]
    noisy = clean.copy()
    noisy[part] = add_noise(clean[part], 0.05, seed=0)
    assert detect(noisy)[noisy != clean].mean() > 0.99


def test_the_other_channels_vouch_for_true_black_and_white():
    clean = np.dstack([page()] * 3)
    assert psnr(clean, restore(add_noise(clean, 0.05, seed=0)).image) > 35


def test_pepper_on_a_dark_picture_is_found_though_none_stands_far_out():
    clean = face() // 8 + np.uint8(20)
    noisy = add_noise(clean, 0.3, salt_ratio=0, seed=0)
    np.testing.assert_array_equal(detect(noisy), noisy == 0)


@pytest.mark.parametrize(
    "sheet",
    [np.full((96, 96), 255, np.uint8), np.uint8(np.random.default_rng(0).poisson(0.1, (96, 96)))],
    ids=["paper", "counts"],
)
def test_a_background_of_one_extreme_is_not_dense_noise(sheet):
    noisy = add_noise(sheet, 0.1, seed=0)
    assert detect(noisy)[noisy == sheet].mean() < 0.1
    assert psnr(sheet, restore(noisy).image) > 40
