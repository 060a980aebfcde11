"""The corpus, the simulators, and what each network is shown. PyTorch is not needed."""

import json
from functools import partial

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from instruments import night_sky
from pictures import face, sample, save

from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT
from denoise_cli.detection.auto.features import BINS
from denoise_cli.detection.networks import load_weights
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.detection.sharp.classifier import log_odds, padded_weights
from denoise_cli.detection.sharp.tuning import Tuning
from training.corpus import Picture, Pool, pictures_in
from training.examples import auto, dust, learned, sharp
from training.real_defects import outlines_in, real_defects_in
from training.simulate import defects
from training.simulate.basics import Random
from training.simulate.dirt import cover
from training.simulate.scenes import Mix, clean_picture
from training.simulate.trials import defect_trial, frame_trial

PICTURES = [
    Picture("photos", name, np.atleast_3d(sample(name))[:160, :160]) for name in ("camera", "chelsea")
]
POOL = Pool([*PICTURES, Picture("stars", "sky", night_sky(Random(0), 120, 1.4)[..., None])])


def test_pictures_of_one_source_are_held_out_together(tmp_path):
    names = {f"{source}-{number}": source for source in range(20) for number in range(2)}
    for name in names:
        save(tmp_path / "field" / f"{name}.png", face(8))
    (tmp_path / "sources.csv").write_text("name,repo\n" + "".join(f"{n},{s}\n" for n, s in names.items()))
    used, aside = ({names[p.name] for p in pictures_in(tmp_path, held_out=side)} for side in (False, True))
    assert (len(used | aside), used & aside, len(aside) > 0) == (20, set(), True)


@pytest.mark.parametrize("shape", [(1, 30), (7, 7), (64, 80)])
def test_every_clean_picture_has_its_shape_and_finite_values(shape):
    pictures = [clean_picture(POOL, Mix(0.5, 0.25, confusing=1), shape, Random(n)) for n in range(150)]
    assert {picture.shape for picture in pictures} == {(*shape, 1), (*shape, 3)}
    assert all(np.isfinite(picture).all() for picture in pictures)


def test_trials_are_seeded_varied_and_true_to_their_labels():
    draw = partial(clean_picture, POOL, auto.MIX)
    first, again = ([frame_trial(n % 3, draw, (64, 80), Random(n)) for n in range(150)] for _ in range(2))
    for made, same in zip(first, again, strict=True):
        np.testing.assert_array_equal(made.damaged, same.damaged, strict=True)
        changed = (made.damaged != made.clean).any(axis=2)
        assert (changed.shape, changed.any()) == ((64, 80), made.kinds.any())
        if made.kinds.max() == EXACT:
            assert not changed[made.kinds == CLEAN].any()
            assert np.unique(made.damaged[made.damaged != made.clean]).size <= 2
    extents = {(made.kinds.min(), made.kinds.max()) for made in first}
    assert extents >= {(CLEAN, CLEAN), (CLEAN, EXACT), (EXACT, EXACT), (CLEAN, INEXACT), (INEXACT, INEXACT)}
    assert {made.damaged.dtype.name for made in first} >= {"uint8", "uint16", "float32"}


@pytest.mark.parametrize("name", sorted({*defects.DEFECTS, *DEFECTS}))
def test_every_defect_suits_some_picture_and_changes_it(name):
    pictures = (clean_picture(POOL, Mix(0.3, 0.3), (128, 128), Random(n)) for n in range(200))
    made = next(filter(None, (defect_trial(name, each, Random(n)) for n, each in enumerate(pictures))))
    assert (made.damaged.shape, made.damaged.dtype) == (made.clean.shape, made.clean.dtype)
    assert (made.damaged != made.clean).any()


def test_the_advising_and_the_repairing_network_learn_from_the_same_hot_pixels(monkeypatch):
    calls = []
    monkeypatch.setitem(defects.DEFECTS, "hot pixels", lambda *_: calls.append(1))
    sharp.batch(POOL, Random(0), frames=5)
    for_sharp = len(calls)
    for seed in range(40):
        frame_trial(CLEAN, partial(clean_picture, POOL, auto.MIX), (64, 64), Random(seed))
    assert 0 < for_sharp < len(calls)


def test_a_batch_of_frames_has_what_the_classifier_takes():
    made, weights = auto.batch(POOL, Random(3)), load_weights(WEIGHTS / "auto.npz")
    assert (made.blocks.shape, made.frames.shape[1]) == ((*made.kinds.shape, BINS), len(weights["frame"]))
    np.testing.assert_array_equal(made.cover > 0, made.kinds > 0)


@pytest.mark.parametrize("channels", [1, 3])
def test_patches_are_seeded_and_clean_ones_are_their_own_target(channels):
    first, again = ([learned.batch(channels, POOL, Random(n)) for n in range(6)] for _ in range(2))
    made = learned.Batch(*map(np.concatenate, zip(*first, strict=True)))
    np.testing.assert_array_equal(made.guesses, np.concatenate([batch.guesses for batch in again]))
    assert made.target.shape == (54, channels, 64, 64)
    errors = abs(made.guesses[:, 0, :channels] - made.target).max(axis=(1, 2, 3))
    assert set(errors[made.has_impulses + made.is_smeared == 0]) == {0}
    assert np.median(errors[made.has_impulses > 0]) > 99


def test_the_shipped_classifier_agrees_with_the_labels_of_new_candidates():
    made = sharp.batch(POOL, Random(1), frames=40)
    odds = log_odds(padded_weights(WEIGHTS / "sharp.npz"), made.features.astype(np.float32), Tuning())
    assert 0.1 < made.is_defect.mean() < 0.6
    assert ((odds[np.arange(len(odds)), made.kinds] > 0) == made.is_defect).mean() > 0.9


def test_real_outlines_are_drawn_at_their_scale(tmp_path):
    square = [[100, 100], [140, 100], [140, 140], [100, 140]]
    (path := tmp_path / "film-outlines.json").write_text(json.dumps([{"kind": "dust", "points": square}]))
    areas = [cover("specks", 2e-4, (600, 600), 0.5, o, Random(0)).sum() for o in (outlines_in(tmp_path), {})]
    assert areas[0] > 4 * areas[1] > 0
    for piece in (1, {"kind": "Dust", "points": square}, {"kind": "dust", "points": [[1, None]]}):
        path.write_text(json.dumps([piece]))
        with pytest.raises(SystemExit, match="kind and points"):
            outlines_in(tmp_path)


def test_scans_are_seeded_and_their_labels_have_the_dirt_s_polarity():
    made = [dust.batch(Pool(PICTURES), Random(seed)) for seed in (0, 0, 1, 2)]
    np.testing.assert_equal(*made[:2])
    features, _, correction, is_bright, _ = map(np.concatenate, zip(*made, strict=True))
    plain = abs(correction := correction.mean(axis=1)) > 40
    assert np.isfinite(features).all()
    assert ((correction < 0) == is_bright)[plain].mean() > 0.9


def test_real_hits_and_a_dark_frame_become_stamps_and_no_clean_pictures(tmp_path):
    save(tmp_path / "field" / "a.png", face(8))
    dark, runs = Random(0).normal(300, 5, (60, 60)), np.array([[10, 40], [20], [7]], object)
    dark[10, 10] += 400
    dark[30:35, 30:34] += 400
    (tmp_path / "defects").mkdir()
    tifffile.imwrite(tmp_path / "defects" / "a-dark.tif", np.uint16(dark))
    numbers = {"fp_id": [0, 0, 1], "x0": [5, 6, 9], "y0": [3, 4, 9]}
    columns = [fits.Column(name, "I", array=values) for name, values in numbers.items()]
    table = fits.BinTableHDU.from_columns([*columns, fits.Column("pixel_values", "PJ()", array=runs)])
    table.writeto(tmp_path / "defects" / "cosmic-rays.fits")
    real = real_defects_in(tmp_path)
    assert [hit.tolist() for hit in real.stamps["tracks"]] == [[[0.25, 1], [0, 0.5]], [[1]]]
    assert [(mark > 0.5).sum() for name in ("hot pixels", "spots") for mark in real.stamps[name]] == [1, 20]
    assert [picture.name for picture in pictures_in(tmp_path)] == ["a"]


def test_a_defect_is_marked_where_it_lies():
    made = auto.batch(POOL, Random(3))
    assert made.defects.shape == (*made.kinds.shape, len(DEFECTS))
    flat = np.full((200, 200, 1), 900, np.uint16)
    trials = [frame_trial(CLEAN, lambda *_: flat, (96, 96), Random(seed)) for seed in range(40)]
    struck = [trial for trial in trials if trial.defects == ("hot pixels",)]
    assert struck
    for trial in struck:
        np.testing.assert_array_equal(trial.marks, trial.damaged[..., 0] != 900)
