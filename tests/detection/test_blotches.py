"""What lasts one frame goes, and what lasts longer stays."""

import numpy as np
import pytest
from clips import blotched, errors, pan, restored, salted

from denoise_cli import restore_frames

BLOTCHES = {"noise": "blotches", "grain": False}


@pytest.mark.parametrize("name", ["camera", "chelsea"])
@pytest.mark.parametrize("velocity", [(0, 0), (1.5, 2.5), (-4, 11)])
def test_dirt_goes_from_every_frame(name, velocity):
    clean = pan(name, velocity=velocity)
    dirty = blotched(clean)
    # In the fast pan, the first frame's dark spot lies on what no other frame shows.
    left = (errors(clean, restored(dirty, **BLOTCHES)) / errors(clean, dirty))[max(velocity) > 10 :]
    assert left.max() < 0.25


@pytest.mark.parametrize("length", [2, 5])
def test_a_clean_clip_with_a_moving_thing_flicker_and_a_cut_stays(length):
    clip, (rows, columns) = pan(length=length), np.indices((96, 128))
    for time, frame in enumerate(clip):
        frame[np.hypot(rows - 30 - 4 * time, columns - 30 - 6 * time) < 8] = 250
        frame[:] = frame * (0.9 + 0.08 * (time % 2))
    clip = np.concatenate([clip, pan(length=3, corner=(300, 230))])
    assert np.array_equal(restored(clip, **BLOTCHES), clip)


def test_a_large_blotch_and_a_dropout_go():
    clean = pan(shape=(160, 200))
    dirty = clean.copy()
    dirty[1][np.hypot(*np.ogrid[-80:80, -100:100]) < 35] = 250
    dirty[3, 40:42, 20:190] = 255
    assert (errors(clean, restored(dirty, **BLOTCHES))[1::2] < 0.1 * errors(clean, dirty)[1::2]).all()


def test_zingers_go_from_a_deep_and_noisy_series():
    random = np.random.default_rng(0)
    clean = random.poisson(2000 + 4.0 * pan(velocity=(0, 0.3))).astype(np.uint16)
    hits = random.random(clean.shape) < 0.002
    dirty = clean + hits * random.integers(1000, 60000, clean.shape, np.uint16)
    results = list(restore_frames(dirty, **BLOTCHES))
    assert np.abs(np.array([result.image for result in results]) - clean.astype(int))[hits].max() < 400
    assert sum(result.mask.sum() for result in results) < 5 * hits.sum()


def test_a_bright_particle_that_moves_through_a_deep_series_stays():
    clip, (rows, columns) = np.random.default_rng(0).poisson(500, (5, 96, 128)), np.indices((96, 128))
    for time, frame in enumerate(clip):
        frame += (20000 * np.exp(-((rows - 30 - 2 * time) ** 2 + (columns - 40 - 3 * time) ** 2) / 3)).astype(
            int
        )
    assert np.array_equal(restored(clip.astype(np.uint16), **BLOTCHES), clip)


def test_dirt_on_a_repeated_frame_goes():
    clean, shown = pan(), [0, 1, 1, 2, 2, 2, 3, 3, 4]
    dirty = blotched(clean)[shown]
    assert (errors(clean[shown], restored(dirty, **BLOTCHES)) < 0.25 * errors(clean[shown], dirty)).all()


def test_what_shows_for_two_frames_of_a_still_scene_stays():
    clip = pan(length=1).repeat(6, axis=0)
    clip[2:4, 20:30, 100:108] = 0
    assert np.array_equal(restored(clip, **BLOTCHES), clip)


def test_only_and_threshold_narrow_it():
    dirty = blotched(pan())
    salt, strict, usual = (
        restored(dirty, **BLOTCHES, **o) for o in ({"only": "salt"}, {"threshold": 50}, {})
    )
    assert (salt[dirty == 5] == 5).all()
    assert (salt[dirty == 245] < 245).mean() > 0.8
    assert (strict != dirty).sum() < (usual != dirty).sum() / 2


def test_it_has_grain_by_default():
    clean = (pan(corner=(10, 320)) + np.random.default_rng(0).normal(0, 6, (5, 96, 128))).astype(np.uint8)
    dirty = clean.copy()
    dirty[2, 30:50, 40:60] = 5
    plain, grained = (
        np.diff(restored(dirty, noise="blotches", grain=g)[2, 32:48, 42:58] * 1.0).std()
        for g in (False, None)
    )
    assert plain < 0.8 * np.diff(clean[2, 32:48, 42:58] * 1.0).std() < grained


def test_impulses_and_blotches_go_in_one_run():
    clean = pan()
    noisy = salted(blotched(clean), 0.1)
    assert (
        errors(clean, restored(noisy, noise="auto,blotches")).sum()
        < 0.4 * errors(clean, blotched(clean)).sum()
    )


def test_any_chooses_it_for_dirt_and_not_for_a_clean_clip():
    dirty, clean = (
        next(restore_frames(clip, noise="any")).options["noise"] for clip in (blotched(pan()), pan())
    )
    assert "blotches" in dirty
    assert "blotches" not in clean
