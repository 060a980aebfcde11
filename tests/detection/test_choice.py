"""Advice is tried before it is given, and `--noise any` acts on the same trials."""

import re

import instruments
import numpy as np
import pytest
import tifffile
from instruments import error_left, grain, soft_scene
from pictures import face, load, sample, save
from scipy import ndimage
from test_dust import CLEAN as FILM
from test_dust import SPECKS, dirtied
from test_infrared import DIRTY, PLANE

from denoise_cli import add_noise, detect, restore
from denoise_cli.detection import trial
from denoise_cli.detection.choice import _joined
from denoise_cli.detection.plainness import pieces_of
from denoise_cli.detection.weighing import Verdict, Weighing
from training.simulate.histories import compressed


def with_hot_pixels(seed=0):
    clean = np.random.default_rng(seed).poisson(500 + 8 * soft_scene()).astype(np.uint16)
    return clean + np.uint16(900) * (np.random.default_rng(9).random(clean.shape) < 0.002), clean


def with_dropouts():
    clean = np.uint8(0.7 * soft_scene() + grain((160, 160), 10))
    damaged = clean.copy()
    for row, left in np.random.default_rng(0).integers(2, 140, (14, 2)):
        damaged[row, left : left + 7 + row % 12] = 240
    return damaged, clean


DAMAGE = {
    "hot pixels": with_hot_pixels,
    "hot photosites": lambda: instruments.with_hot_photosites(0),
    "spots": lambda: instruments.with_soft_spots(0),
    "tracks": lambda: instruments.with_tracks(0),
    "lines": lambda: instruments.with_bad_lines(0),
    "dropouts": with_dropouts,
    "dust": lambda: (dirtied(FILM, SPECKS), FILM),
}


@pytest.mark.parametrize("make", DAMAGE.values(), ids=DAMAGE)
def test_any_repairs_it_and_says_how(make):
    damaged, clean = make()
    result = restore(damaged, noise="any")
    assert error_left(damaged, clean, result.image) < 0.5
    np.testing.assert_array_equal(restore(damaged, **result.options).image, result.image)
    np.testing.assert_array_equal(detect(damaged, noise="any"), result.mask)


@pytest.mark.parametrize("make", DAMAGE.values(), ids=DAMAGE)
def test_the_first_option_that_is_advised_repairs_it(cli, make):
    damaged, clean = make()
    tifffile.imwrite("a.tif", damaged)
    options = re.search(r"try (.*) \(or --noise any", cli("restore", "a.tif").err)[1]
    cli("restore", "a.tif", *options.split())
    assert error_left(damaged, clean, tifffile.imread("a.restored.tif")) < 0.5


@pytest.mark.parametrize("name", ["camera", "chelsea", "brick", "text"])
def test_any_leaves_a_clean_picture(name):
    result = restore(sample(name), noise="any")
    assert (result.mask.any(), result.options) == (False, {"noise": "auto"})


def test_any_does_what_the_bare_command_does_for_impulses():
    for noisy in (add_noise(face(), 0.2, seed=0), compressed(add_noise(face(), 0.1, seed=0))):
        np.testing.assert_array_equal(restore(noisy, noise="any").image, restore(noisy).image)


@pytest.mark.parametrize("hole", [0, np.nan])
def test_any_fills_no_holes(hole):
    holed, clean = instruments.with_holes(0)
    holed[5::19, 7::23] = 0
    frame = np.where(holed == 0, hole, clean + grain(clean.shape, 0, 3)).astype(np.float32)
    frame[9::20, 3::20] *= 3
    result = restore(frame, noise="any")
    assert not result.mask[holed == 0].any()
    assert result.mask[9::20, 3::20][holed[9::20, 3::20] > 0].mean() > 0.8
    np.testing.assert_equal(result.options["keep"], hole)
    assert restore(frame, noise="any", missing=hole).mask[holed == 0].all()


def test_any_reads_an_infrared_plane():
    assert restore(np.dstack([DIRTY, PLANE]), noise="any").options["noise"] == "infrared"


def test_one_choice_serves_a_whole_stack(cli):
    frames = [
        *(with_hot_pixels(seed)[1] for seed in range(3)),
        *(with_hot_pixels(seed)[0] for seed in range(9)),
    ]
    tifffile.imwrite("a.tif", np.stack(frames))
    [record] = cli("restore", "a.tif", "--noise", "any", "--json").records
    cli("restore", "a.tif", "-o", "again.tif", *record["options"].split())
    assert record["options"] == "--noise auto,outliers"
    np.testing.assert_array_equal(tifffile.imread("again.tif"), tifffile.imread("a.restored.tif"))


def test_the_polarity_that_is_reported_is_the_one_that_shows(cli):
    clean = FILM[..., 1]
    tifffile.imwrite("a.tif", ~dirtied(clean, SPECKS[..., 0], tone=5), photometric="miniswhite")
    options = re.search("chose (.*)", cli("restore", "a.tif", "--noise", "any").err)[1]
    assert options == "--noise dust --only pepper"
    assert options in cli("detect", "a.tif").err
    cli("restore", "a.tif", "-o", "again.tif", *options.split())
    np.testing.assert_array_equal(load("again.tif"), load("a.restored.tif"))
    assert error_left(load("a.tif"), clean, load("again.tif")) < 0.5


def test_no_advice_is_given_for_an_option_that_would_remove_nothing(monkeypatch):
    damaged, _ = instruments.with_bad_lines(0)
    assert "--noise lines" in restore(damaged).advice
    monkeypatch.setattr("denoise_cli.detection.lines.detector._bad_rows", lambda *_: ())
    assert "--noise lines" not in (restore(damaged).advice or "")


def test_a_clean_photograph_and_a_quiet_run_pay_for_no_trial(cli, monkeypatch):
    monkeypatch.setattr(trial, "trials", lambda *_: pytest.fail("a trial was made"))
    for name in ("camera", "chelsea", "text"):
        assert restore(sample(name)).advice is None
    tifffile.imwrite("a.tif", with_hot_pixels()[0])
    cli("restore", "a.tif", "-q")


@pytest.mark.parametrize("density", [0.05, 0.1, 0.3])
def test_salt_and_pepper_alone_pays_for_no_trial(monkeypatch, density):
    monkeypatch.setattr(trial, "trials", lambda *_: pytest.fail("a trial was made"))
    assert restore(add_noise(sample("coffee"), density, seed=0)).advice is None


@pytest.mark.parametrize("name", ["camera", "chelsea"])
def test_random_values_among_salt_and_pepper_get_advice(name):
    noisy = add_noise(add_noise(sample(name), 0.01, kind="random", seed=1), 0.1, seed=0)
    assert "try --noise random" in restore(noisy).advice


def test_a_few_coloured_specks_on_flat_colours_get_advice():
    random, screen = np.random.default_rng(0), np.zeros((192, 256, 3), np.uint8)
    screen[:96], screen[96:] = (0, 190, 0), (40, 40, 210)
    screen[8:80:12, 8:120] = 0
    hit = random.random(screen.shape[:2]) < 0.02
    screen[hit] = random.choice([(255, 255, 0), (255, 255, 255), (220, 20, 120)], hit.sum())
    assert "try --noise" in restore(screen).advice


def test_the_trial_goes_to_where_the_damage_is():
    frame = np.random.default_rng(0).poisson(900, (900, 1200)).astype(np.uint16)
    frame[700:820:9, 130:250:11] += np.random.default_rng(0).integers(400, 900, (14, 11), np.uint16)
    assert "(or --noise any" in restore(frame).advice


def test_verbose_says_what_was_seen_and_how_surely(cli):
    save("a.png", with_hot_pixels()[0])
    assert re.search(r"hot pixels: 9\d% likely", cli("restore", "a.png", "-v").err)
    assert "likely" not in cli("restore", "a.png").err


def test_detectors_do_not_get_each_others_options():
    def joined(*all_options):
        return _joined([], [Verdict("", options, 0, 9 - n, True, 1) for n, options in enumerate(all_options)])

    dust, spots = {"noise": "dust", "only": "salt"}, {"noise": "outliers", "size": 5, "only": "salt"}
    assert (joined(dust, spots), joined(spots, dust)) == (dust, spots)
    assert joined(spots, {"noise": "lines"}) == {"noise": "outliers,lines", "size": 5}
    assert joined(dust, {"noise": "outliers"}) == {"noise": "outliers,dust"}


def test_a_speck_and_a_faint_line_are_plain_and_a_piece_of_texture_is_not():
    image, mask = grain((80, 200), 100, 3), np.zeros((80, 200), bool)
    image[:, 100:] += 40 * ndimage.gaussian_filter(grain((80, 100), 0, 3), 0.7)
    mask[10, 20] = mask[10, 150] = mask[40, :90] = True
    image[10, [20, 150]] += 60
    image[40, :90] -= 9
    speck, on_texture, line = pieces_of(image[..., None], mask[..., None]).contrasts
    assert line < -trial.PLAIN_CONTRAST < on_texture < trial.PLAIN_CONTRAST < speck


def test_false_suspicions_early_in_a_stack_do_not_use_up_its_trials(cli, monkeypatch):
    monkeypatch.setattr("denoise_cli.pipeline.Weighing", lambda: Weighing(least_prior=-3))
    clean = sample("brick")
    hot = np.where(np.random.default_rng(0).random(clean.shape) < 1e-4, clean + (250 - clean) // 2, clean)
    tifffile.imwrite("a.tif", np.stack([clean] * 6 + [hot] * 3))
    ran = cli("restore", "a.tif", "-v")
    assert "hot pixels: 0% likely" in ran.err
    assert "try --noise outliers" in ran.err


def test_doubt_about_impulses_in_one_frame_does_not_spread_to_a_whole_stack(cli):
    random = np.random.default_rng(1)
    spikes = random.random((90, 90, 7)) < 0.002
    np.save("a.npy", random.normal(5, 1, spikes.shape) + 30 * spikes)
    [record] = cli("restore", "a.npy", "--noise", "any", "--json").records
    assert record["density"] < 0.01
