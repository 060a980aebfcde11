"""A repair does not depend on far samples, however extreme they are."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import cat, face

from denoise_cli import add_noise, restore
from denoise_cli.restoration.models.table import MODELS

HOLES = np.random.default_rng(0).random((64, 64)) < 0.15
HOLES[:24, :24] = False
DISTANT = HOLES.copy()
DISTANT[:32, :32] = False


def rms(restored, clean, where):
    return np.sqrt(np.mean((restored[where].astype(float) - clean[where]) ** 2))


@st.composite
def far_values(draw):
    dtype = np.dtype(draw(st.sampled_from(["u2", "i2", "i4", "u4", "i8", "f2", "f4", "f8"])))
    largest = float(np.finfo(dtype).max) if dtype.kind == "f" else np.iinfo(dtype).max
    size = st.floats(2000, largest) if dtype.kind == "f" else st.integers(2000, largest)
    signs = st.just(1) if dtype.kind == "u" else st.sampled_from([-1, 1])
    return np.array([draw(signs) * value for value in draw(st.lists(size, min_size=1, max_size=3))], dtype)


@given(far_values(), st.sampled_from(list(MODELS)), st.booleans(), st.integers(1, 6))
def test_far_samples_do_not_change_distant_repairs(far, model, in_colour, side):
    clean = (cat(64) if in_colour else face(64)).astype(far.dtype)
    spoiled = clean.copy()
    spoiled[:side, :side] = np.resize(far, spoiled[:side, :side].shape)
    usual, ours = (restore(image, mask=HOLES, model=model).image for image in (clean, spoiled))
    assert rms(ours, usual, DISTANT) < 0.3 * rms(usual, clean, DISTANT)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("peak", [2e3, 6e4, 1e30])
def test_nor_does_a_saturated_star(model, peak):
    clean, (y, x) = face(64).astype(np.float32), np.mgrid[:64, :64]
    spoiled = clean + np.float32(np.minimum(3 * peak ** (1 - (np.hypot(y - 9, x - 9) / 4) ** 2), peak))
    usual, ours = (restore(image, mask=HOLES, model=model).image for image in (clean, spoiled))
    assert rms(ours, clean, DISTANT) < 1.08 * rms(usual, clean, DISTANT)


def test_a_star_is_still_repaired_as_a_star():
    y, x = np.mgrid[:64, :64]
    clean = np.uint16(face(64) + 60000 * np.exp(-(np.hypot(y - 40, x - 40) ** 2) / 6))
    core = HOLES & (clean > 5000)
    assert core.sum() > 3
    np.testing.assert_allclose(restore(clean, mask=HOLES).image[core], clean[core], rtol=0.15)


def test_small_sharp_objects_on_a_quiet_ground_keep_their_own_values():
    clean = np.random.default_rng(0).normal(100, 2, (160, 160))
    levels = {20: 2000, 60: 9000, 100: 50000}
    mask = np.zeros(clean.shape, bool)
    for corner, level in levels.items():
        clean[corner : corner + 9, corner : corner + 9] += level
        mask[corner + 4, corner + 4] = True
    clean = clean.astype(np.uint16)
    np.testing.assert_allclose(restore(clean, mask=mask).image[mask], clean[mask], rtol=0.02)


@pytest.mark.parametrize("options", [{}, {"range": (0, 255)}])
@pytest.mark.parametrize(("dtype", "sentinel"), [("f4", np.finfo("f4").min), ("i2", -9999), ("u2", 65535)])
def test_beside_sentinels_a_repair_is_one_thing_or_the_other(dtype, sentinel, options):
    clean = face(64).astype(dtype)
    spoiled = clean.copy()
    spoiled[:, 40:] = spoiled[30::7, 3::7] = sentinel
    restored = restore(spoiled, mask=HOLES, **options).image
    assert (restored[:, 42:] == spoiled[:, 42:])[HOLES[:, 42:] & (spoiled[:, 42:] == sentinel)].all()
    assert restored[restored != sentinel].min() >= 0
    assert restored[restored != sentinel].max() <= 255
    inland = HOLES & (np.arange(64) < 38)
    assert rms(restored, clean, inland) < 1.25 * rms(restore(clean, mask=HOLES).image, clean, inland)


@pytest.mark.parametrize("model", ["edge", "classic"])
@pytest.mark.parametrize(("dtype", "sentinel"), [("f4", -3e38), ("i4", -(2**31))])
def test_a_flat_picture_with_a_sentinel_stays_flat(dtype, sentinel, model):
    image = np.full((64, 64), 100, dtype)
    image[0, 0] = sentinel
    np.testing.assert_allclose(restore(image, mask=HOLES, model=model).image[HOLES], 100, rtol=1e-4)


@pytest.mark.parametrize("picture", [face(64), cat(64)])
@pytest.mark.parametrize(("offset", "factor"), [(-127.5, 1.7e308 / 127.5), (0, 1e-200), (0, 1e200)])
def test_the_ends_of_float64_give_the_usual_repairs(picture, offset, factor):
    noisy = add_noise(picture, 0.1, seed=1)
    usual, ours = (restore(image, noise="salt-pepper") for image in (noisy, (noisy + offset) * factor))
    np.testing.assert_array_equal(ours.mask, usual.mask)
    assert rms(ours.image / factor - offset, usual.image, usual.mask) < 0.5
