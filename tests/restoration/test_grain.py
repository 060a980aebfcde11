import numpy as np
import pytest
from pictures import cat, load, save
from scipy import ndimage

from denoise_cli import restore


def holes(shape, side=9):
    rows, columns = np.indices(shape[:2])
    return (rows % 50 > 49 - side) & (columns % 40 > 39 - side)


def grainy(strength, size, colour, shape=(300, 320)):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(*shape, 4)), size, axes=(0, 1))
    noise = noise[..., :1] + colour * noise[..., 1:]
    return np.rint(128 + strength * noise / noise.std()).astype(np.uint8)


def character(image, where):
    """The grain's strength, and its correlation between neighbours and between channels."""
    grain = image - ndimage.gaussian_filter(image.astype(float), 2, axes=(0, 1))
    red, beside, green = grain[where, 0], np.roll(grain, 1, 1)[where, 0], grain[where, 1]
    return red.std(), np.corrcoef(red, beside)[0, 1], np.corrcoef(red, green)[0, 1]


@pytest.mark.parametrize(("strength", "size", "colour"), [(3, 0, 0.3), (12, 0.6, 3), (8, 1.0, 1)])
def test_repairs_get_the_strength_size_and_colour_of_the_grain(strength, size, colour):
    image = grainy(strength, size, colour)
    inside = ndimage.binary_erosion(mask := holes(image.shape))
    smooth, ours = (character(restore(image, mask=mask, grain=g).image, inside) for g in (None, True))
    true = character(image, inside)
    assert smooth[0] < 0.7 * true[0]
    assert ours[0] == pytest.approx(true[0], rel=0.2)
    assert ours[1:] == pytest.approx(true[1:], abs=0.17)


def test_it_follows_the_grain_from_place_to_place_and_copies_no_edges():
    image = np.hstack([grainy(10, 0, 1), np.full((300, 320, 3), 60, np.uint8)])
    image[20::50, 320:] = 250
    restored = restore(image, mask=holes(image.shape), grain=True).image
    assert np.abs(restored[:, 360:].astype(int) - image[:, 360:]).max() <= 2


def test_it_is_the_same_for_any_threads_and_keeps_to_the_mask():
    image = grainy(6, 0.5, 1, (700, 1100))
    one, two = (restore(image, mask=holes(image.shape), grain=True, jobs=jobs).image for jobs in (1, 2))
    np.testing.assert_array_equal(one, two)
    np.testing.assert_array_equal((one != image).any(axis=2) & ~holes(image.shape), False)


def test_samples_that_are_kept_lend_no_grain():
    image = grainy(2, 0, 1).astype(np.float32)
    image[10::20, 10::20] = -9999
    restored = restore(image, mask=(mask := holes(image.shape)), keep=-9999, grain=True).image
    assert np.abs(restored[mask & (image[..., 0] > 0)] - 128).max() < 12


def test_the_flag_is_the_keyword(cli):
    save("mask.png", 255 * holes((128, 128)).astype(np.uint8))
    for flag, grain in (("--grain", True), ("--no-grain", False)):
        cli("restore", save("a.png", cat()), "--mask", "mask.png", flag, "-o", "b.png")
        np.testing.assert_array_equal(
            load("b.png"), restore(cat(), mask=holes((128, 128)), grain=grain).image
        )
