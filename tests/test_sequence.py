"""Restoring from the neighbouring frames, through `restore_frames`."""

from itertools import count, islice

import numpy as np
import pytest
from clips import errors, pan, restored, salted
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from denoise_cli import DenoiseError, add_noise, psnr, restore, restore_frames
from denoise_cli.restoration.models.table import MODELS
from training.simulate.histories import compressed


def gains(clean, noisy, **options):
    """In dB for each frame, over the same options without the neighbours."""
    pairs = zip(clean, noisy, restored(noisy, **options), strict=True)
    return np.array([psnr(c, ours) - psnr(c, restore(n, **options).image) for c, n, ours in pairs])


@pytest.mark.parametrize("name", ["camera", "chelsea"])
@pytest.mark.parametrize("density", [0.1, 0.5])
def test_every_frame_gains_the_first_and_the_last_too(name, density):
    clean = pan(name)
    assert gains(clean, salted(clean, density)).min() > 2


@pytest.mark.parametrize("model", MODELS)
def test_every_model_gains(model):
    clean = pan(length=3, shape=(64, 64))
    assert gains(clean, salted(clean), model=model)[1] > 2


def test_the_papers_model_takes_any_number_of_channels():
    clean = np.stack([pan(length=3, shape=(48, 48), corner=(90, 160 + 9 * n)) for n in range(5)], axis=3)
    noisy = np.array([add_noise(frame, 0.3, seed=n) for n, frame in enumerate(clean)])
    assert gains(clean, noisy, model="classic")[1] > 2


def test_the_solver_is_the_one_that_was_asked_for():
    seen = []

    def rule(state):
        seen.append(state)
        return 0.0

    results = list(restore_frames(salted(pan(length=2)), solver=rule))
    assert len(seen) > sum(result.iterations for result in results) > 0


@pytest.mark.parametrize(
    "convert", [lambda x: x.astype("u2") * 257, lambda x: x / 255, lambda x: x.astype("f4") * 1e9]
)
def test_any_depth_gains_as_much(convert):
    clean = pan()
    noisy = salted(clean)
    assert abs(gains(convert(clean), convert(noisy)).mean() - gains(clean, noisy).mean()) < 1


def test_a_frame_gains_through_jpeg():
    clean = pan()
    noisy = np.array([compressed(frame[..., None], quality=90)[..., 0] for frame in salted(clean, 0.05)])
    assert gains(clean, noisy).mean() > 1


def test_flicker_and_a_cut_do_no_harm():
    shots = np.concatenate([pan(length=3), pan(length=3, corner=(300, 230))])
    clean = np.rint(shots * np.reshape([0.9, 0.8, 0.95, 0.85, 1, 0.9], (-1, 1, 1))).astype(np.uint8)
    assert gains(clean, salted(clean)).min() > 1


def test_unrelated_frames_lose_nothing():
    clean = np.array([pan(length=1, corner=corner)[0] for corner in ((90, 160), (300, 230), (150, 330))])
    assert gains(clean, salted(clean)).min() > -0.2


def test_defects_that_stay_in_place_are_filled_from_a_moving_scene():
    clean, mask = pan(velocity=(3, 7)), np.zeros((96, 128), bool)
    mask[40:46, 30:90] = mask[:, 100] = True
    assert gains(clean, np.where(mask, np.uint8(0), clean), mask=mask).min() > 2


def test_a_frame_that_is_shown_three_times_is_restored_from_the_others():
    clean, shown = pan(velocity=(1, 2)), [0, 1, 2, 2, 2, 3, 4]
    noisy = salted(clean)
    assert errors(clean[shown], restored(noisy[shown]))[3] < 1.2 * errors(clean, restored(noisy))[2]


def test_a_mosaics_planes_are_moved_apart():
    colour = pan("chelsea", velocity=(2, 4))
    clean = colour[..., 1].copy()
    clean[:, ::2, ::2], clean[:, 1::2, 1::2] = colour[:, ::2, ::2, 0], colour[:, 1::2, 1::2, 2]
    assert gains(clean, salted(clean), bayer=True, noise="salt-pepper").min() > 2


def sky(velocity):
    """Sharp stars that drift, a hot pixel that does not, and a hit in the middle frame."""
    random = np.random.default_rng(1)
    ground = 400 + 900 * ndimage.gaussian_filter(random.normal(size=(120, 120)), 2)
    ground[25:100:20, 25:100:20] += 3000
    ground[26:100:20, 25:100:20] += 900
    frames = np.array([ground[velocity * n :, velocity * n :][:96, :96] for n in range(5)])
    frames += random.normal(0, 5, frames.shape)
    frames[:, 50, 14] += 2500
    frames[2, 12, 70:73] += 2500
    return frames.astype(np.uint16)


@pytest.mark.parametrize(("noise", "velocity"), [("outliers", 3), ("cosmic", 3), ("cosmic", 0)])
def test_what_moves_with_the_scene_is_spared(noise, velocity):
    frames, stars = sky(velocity), np.s_[25 - 2 * velocity : 90 : 20, 25 - 2 * velocity : 90 : 20]
    alone, among = restore(frames[2], noise=noise).mask, list(restore_frames(frames, noise=noise))[2].mask
    assert alone[stars].mean() > 0.5
    assert not among[stars].any()
    assert among[50, 14]
    assert among[12, 70:73].all()


def test_in_a_still_scene_hot_pixels_in_pairs_are_no_scenery():
    frames = sky(0)
    assert np.array_equal(
        list(restore_frames(frames, noise="outliers"))[2].mask, restore(frames[2], noise="outliers").mask
    )


def test_dust_spares_a_speck_that_belongs_to_the_scene():
    frames, (rows, columns) = pan(velocity=(2, 3), corner=(10, 320)), np.indices((96, 128))
    for time, frame in enumerate(frames):
        frame[np.hypot(rows - 50 + 2 * time, columns - 60 + 3 * time) < 2.2] = 40
    frames[2][np.hypot(rows - 20, columns - 100) < 2.2] = 40
    alone, among = restore(frames[2], noise="dust").mask, list(restore_frames(frames, noise="dust"))[2].mask
    assert (alone[46, 54], alone[20, 100], among[46, 54], among[20, 100]) == (True, True, False, True)


def test_frames_are_read_only_a_few_ahead_and_one_buffer_may_serve():
    noisy, buffer, read = salted(pan(length=12, shape=(40, 40))), np.empty((40, 40), np.uint8), count()

    def endless():
        for number in read:
            buffer[:] = noisy[number % 12]
            yield buffer

    results = restore_frames(endless(), jobs=1)
    first = [result.image for result in islice(results, 3)]
    assert next(read) <= 8
    assert np.array_equal(first, restored(noisy)[:3])


@pytest.mark.parametrize("noise", ["auto", "auto,blotches"])
def test_threads_do_not_change_the_result(noise):
    noisy = salted(pan(length=8), 0.05)
    assert np.array_equal(restored(noisy, noise=noise, jobs=1), restored(noisy, noise=noise, jobs=5))


@settings(max_examples=25)
@given(
    st.tuples(st.integers(2, 4), st.integers(1, 30), st.integers(1, 30), st.sampled_from([1, 2, 3, 4, 5])),
    st.sampled_from(["?", "u1", "i2", "u4", "f2", "f8"]),
    st.sampled_from(
        ["salt-pepper", "random", "outliers", "dust", "blotches", "cosmic,lines,blotches", "any"]
    ),
    st.integers(0, 99),
)
def test_unflagged_samples_stay_bit_for_bit(shape, kind, noise, seed):
    random = np.random.default_rng(seed)
    smooth = (random.normal(0, 20, shape[1:]).cumsum(axis=0) % 100 + random.normal(0, 1, shape)).clip(0)
    frames = np.array([add_noise(frame.astype(kind), 0.1, seed=seed + n) for n, frame in enumerate(smooth)])
    if frames.dtype.kind == "f":
        frames[random.random(shape) < 0.02] = np.nan
    frames = np.ma.masked_array(frames, random.random(shape) < 0.05) if seed % 3 == 0 else frames
    for frame, result in zip(frames, restore_frames(frames, noise=noise), strict=True):
        assert (result.image.shape, result.image.dtype) == (frame.shape, frame.dtype)
        assert np.asarray(result.image)[~result.mask].tobytes() == np.asarray(frame)[~result.mask].tobytes()
        assert np.isfinite(np.asarray(result.image)[result.mask]).all()
        assert not (result.mask & np.ma.getmaskarray(frame)).any()


def test_what_is_no_sequence_is_refused():
    frames = list(pan(length=3))
    with pytest.raises(DenoiseError, match="noise must be"):
        restore_frames(frames, noise="rain")
    with pytest.raises(DenoiseError, match="at least two frames, and this has 1"):
        restored(frames[:1])
    with pytest.raises(DenoiseError, match="must be alike"):
        restored([*frames, frames[0][1:]])
    with pytest.raises(DenoiseError, match="use restore_frames"):
        restore(frames[0], noise="blotches")
