import numpy as np
import pytest
from pictures import face, page
from scipy import ndimage

from denoise_cli import add_noise, restore

CODES = np.array([10, 20, 30, 50, 80], np.uint8)
COLOURS = np.array([(128, 0, 0), (0, 128, 0), (128, 128, 0), (64, 0, 128), (192, 128, 128)], np.uint8)


def classes():
    return ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(5, 128, 128)), (0, 8, 8)).argmax(0)


def distinct(picture):
    return {tuple(pixel) for row in np.atleast_3d(picture).tolist() for pixel in row}


@pytest.mark.parametrize("codes", [CODES, COLOURS, CODES * np.float32(0.1), CODES * np.uint16(100)])
def test_a_map_is_repaired_with_its_own_codes(codes):
    clean = codes[classes()]
    mask = np.random.default_rng(1).random(clean.shape) < 0.3
    repaired = restore(np.where(mask, 0, clean), mask=mask).image
    assert distinct(repaired) == distinct(clean)
    assert (repaired != clean)[mask].mean() < 0.04


def test_the_bare_command_invents_no_class():
    clean = CODES[classes()]
    result = restore(add_noise(clean, 0.1, seed=0))
    assert result.mask.mean() > 0.09
    assert distinct(result.image) == distinct(clean)


def test_no_third_class_appears_in_a_hole_between_two():
    clean = np.repeat(np.uint8([30, 10, 50]), 40)[None].repeat(100, axis=0)
    mask = np.zeros(clean.shape, bool)
    mask[20:80, 65:95] = True
    assert set(restore(clean, mask=mask).image[mask]) == {10, 50}


@pytest.mark.parametrize("picture", [page() // 17 * 17, face(128) // 17 * 17], ids=["type", "photograph"])
def test_a_picture_of_sixteen_greys_is_no_map(picture):
    mask = np.random.default_rng(1).random(picture.shape) < 0.3
    assert len(distinct(restore(picture, mask=mask).image)) > 16
