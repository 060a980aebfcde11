"""Pictures whose pixels were repeated, noise and all."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import cat, face

from denoise_cli import add_noise, restore
from denoise_cli.image.enlargement import enlargement_of


def repeated(picture, zoom):
    return picture.repeat(zoom, 0).repeat(zoom, 1)


@given(st.integers(2, 9), st.lists(st.integers(0, 8), min_size=4, max_size=4), st.integers(0, 99))
def test_the_original_is_found_after_any_crop(zoom, cuts, seed):
    original = np.random.default_rng(seed).integers(256, size=(20, 23, 2), dtype=np.uint8)
    original[5:8] = 0
    top, left, bottom, right = (cut % zoom for cut in cuts)
    picture = repeated(original, zoom)[top : 20 * zoom - bottom, left : 23 * zoom - right]
    enlargement = enlargement_of(picture)
    np.testing.assert_array_equal(enlargement.undone(picture), original)
    np.testing.assert_array_equal(enlargement.applied(original), picture)


def test_one_sample_off_the_grid_rules_it_out():
    picture = repeated(cat(40), 3)
    mask = np.zeros(picture.shape, bool)
    assert enlargement_of(picture, mask)
    mask[50, 52, 1] = True
    assert not enlargement_of(picture, mask)
    assert not enlargement_of(picture ^ mask)


def test_a_few_large_squares_are_no_enlargement():
    assert not enlargement_of(repeated(np.indices((8, 8, 1)).sum(axis=0) % 2, 16))


@pytest.mark.parametrize("clean", [face(128), cat(128)], ids=["grey", "colour"])
def test_the_bare_command_does_as_well_as_on_the_original(clean):
    noisy = add_noise(clean, 0.1, seed=0)
    np.testing.assert_array_equal(restore(repeated(noisy, 2)).image, repeated(restore(noisy).image, 2))


def test_a_mask_off_the_grid_is_kept_to():
    picture = repeated(face(64), 2)
    mask = np.zeros(picture.shape, bool)
    mask[31:34, 41:44] = True
    changed = restore(picture, mask=mask).image != picture
    assert changed.any()
    assert not changed[~mask].any()
