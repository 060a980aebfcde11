"""Every turned or mirrored copy of a picture comes to one orientation."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from denoise_cli.image.orientation import usual_orientation


def upright(image, alignment):
    return usual_orientation(image, alignment)(image)


@given(st.integers(1, 20), st.integers(1, 20), st.sampled_from(["u1", "u2", "f4"]), st.integers(0, 99))
def test_all_eight_copies_come_to_one_array(down, across, dtype, seed):
    image = np.random.default_rng(seed).integers(256, size=(8 * down, 8 * across, 3)).astype(dtype)
    for copy in (np.rot90(side, turns) for side in (image, image[::-1]) for turns in range(4)):
        np.testing.assert_array_equal(upright(copy, 8), upright(image, 8))


@given(st.integers(0, 99))
def test_a_side_that_ends_within_a_block_is_never_mirrored(seed):
    image = np.random.default_rng(seed).random((21, 32, 1))
    assert usual_orientation(image, 8).down == 1
    np.testing.assert_array_equal(upright(image.swapaxes(0, 1), 8), upright(image, 8))
