"""The bare command on noise as it arrives, and on pictures that only look noisy."""

import numpy as np
import pytest
from histories import HISTORIES, best_median
from pictures import cat, face, load, page, sample, save
from PIL import Image

from denoise_cli import add_noise, detect, psnr, restore
from denoise_cli.detection.learned import detector
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.restoration.models.table import MODELS
from training.simulate.histories import compressed

SMEARED = compressed(add_noise(face(), 0.1, seed=0))


@pytest.mark.parametrize("picture", [face(160), cat(160)], ids=["grey", "colour"])
@pytest.mark.parametrize("name", HISTORIES)
def test_the_bare_command_beats_the_best_median(name, picture):
    clean, damaged = HISTORIES[name](picture)
    result = restore(damaged)
    assert result.noise == ("salt-pepper" if "levels" in name else "random")
    assert psnr(clean, result.image) > best_median(clean, damaged, psnr) + 0.5
    np.testing.assert_array_equal(result.image[~result.mask], damaged[~result.mask])


@pytest.mark.parametrize("name", ["camera", "chelsea", "coffee", "text", "brick"])
def test_crisp_grainy_and_compressed_photographs_are_clean(name):
    aliased = sample(name)[::2, ::2]
    grainy = np.random.default_rng(0).normal(aliased, 15).clip(0, 255).astype(np.uint8)
    assert [restore(image).noise for image in (aliased, grainy, compressed(aliased))] == [None] * 3


def test_impulses_at_two_other_levels_take_the_exact_path():
    clean = face(160)
    noisy = add_noise(clean, 0.3, range=(40, 190), seed=0)
    assert detect(noisy)[noisy != clean].all()
    assert set(np.unique(noisy[detect(noisy)])) == {40, 190}


def test_the_pictures_own_spike_is_not_the_missing_polarity():
    clean = face(160).copy()
    clean[add_noise(clean, 0.01, seed=1) == 255] = 201
    noisy = add_noise(clean, 0.5, salt_ratio=0, seed=0)
    assert not detect(noisy)[noisy == 201].any()


def test_a_tiny_chequered_icon_is_no_blob_noise():
    cells = 255 * np.random.default_rng(0).integers(2, size=(8, 8, 3), dtype=np.uint8)
    assert not detect(cells.repeat(4, axis=0).repeat(4, axis=1)).any()


def test_a_flat_background_is_no_level_of_impulses():
    clean = face(160).copy()
    clean[:, :90] = 77
    noisy = add_noise(clean, 0.1, seed=0)
    np.testing.assert_array_equal(detect(noisy), np.isin(noisy, (0, 255)))


def test_noise_inside_a_border_and_beside_a_caption():
    clean = np.full((400, 500), 255, np.uint8)
    clean[30:190, 40:200], clean[160:, 180:] = face(160), page()
    noisy = clean.copy()
    noisy[30:150, 40:170] = add_noise(clean[30:150, 40:170], 0.2, seed=0)
    result = restore(compressed(noisy, quality=90))
    assert psnr(clean, result.image) > 33
    assert result.mask[200:].mean() < 0.01


def test_sound_samples_and_thin_lines_are_spared():
    sheet = np.random.default_rng(0).normal(225, 3, (128, 128)).astype(np.uint8)
    sheet[np.arange(128) // 3 + 20, np.arange(128)] = sheet[100] = 70
    noisy = add_noise(sheet, 0.03, kind="random", seed=0)
    restored = restore(noisy, noise="random").image
    assert (restored != noisy)[noisy == sheet].mean() < 0.02
    assert (restored[sheet == 70] < 110).mean() > 0.93


@pytest.mark.parametrize("model", MODELS)
def test_every_model_and_solver_reaches_one_picture_from_soft_findings(model):
    first, second = (restore(SMEARED, model=model, solver=name, tol=1e-3) for name in ("hs", "mcg"))
    assert first.iterations > 0
    assert psnr(first.image, second.image) > 55
    assert psnr(face(), first.image) > best_median(face(), SMEARED, psnr)


@pytest.mark.parametrize(("gain", "dtype"), [(257, "u2"), (4095 / 255, "u2"), (1 / 255, "f4")])
def test_random_noise_at_any_depth(gain, dtype):
    noisy = add_noise(face(), 0.2, kind="random", seed=0)
    restored = restore((noisy * float(gain)).astype(dtype)).image / gain
    assert psnr(face(), restored) > psnr(face(), restore(noisy).image) - 0.15


def test_tiles_leave_no_seam_and_do_not_depend_on_threads(monkeypatch):
    noisy = compressed(add_noise(face(256), 0.1, seed=0))
    whole = restore(noisy).image
    monkeypatch.setattr(detector, "TILE", 64)
    tiled = restore(noisy, jobs=3).image
    np.testing.assert_array_equal(tiled, restore(noisy, jobs=1).image)
    assert psnr(whole, tiled) > 55


@pytest.mark.parametrize("picture", [face(), cat()], ids=["grey", "colour"])
@pytest.mark.parametrize("turn", [np.rot90, np.flipud, lambda image: image.swapaxes(0, 1)])
def test_the_mask_does_not_depend_on_which_way_up_the_picture_lies(picture, turn):
    noisy = compressed(add_noise(picture, 0.1, seed=0))
    np.testing.assert_array_equal(detect(turn(noisy)), turn(detect(noisy)))
    assert psnr(restore(turn(noisy)).image, turn(restore(noisy).image)) > 55


def near_the_ends(clean):
    noisy, short = add_noise(clean, 0.3, seed=0), np.random.default_rng(0).integers(12, size=clean.shape)
    return np.where(noisy == clean, clean, np.where(noisy > 0, 255 - short, short)).astype(np.uint8)


@pytest.mark.parametrize(
    ("clean", "damage", "without"),
    [
        (cat(), near_the_ends, {"mid_tone_discount": 0}),
        (cat(), lambda clean: add_noise(clean, 0.2, kind="random", seed=0), {"doubtful_move": 1e9}),
        (face(), lambda clean: compressed(add_noise(clean, 0.05, seed=0)), {"least_move": 1e9}),
        (cat(), near_the_ends, detector.Tuning()._asdict()),
    ],
    ids=["spared tones", "doubtful samples", "ringing", "colour's own tuning"],
)
def test_each_rule_of_the_learned_detector_gains(monkeypatch, clean, damage, without):
    ours = psnr(clean, restore(damage(clean), noise="random").image)
    monkeypatch.setattr(
        detector, "TUNINGS", {n: row._replace(**without) for n, row in detector.TUNINGS.items()}
    )
    assert ours > psnr(clean, restore(damage(clean), noise="random").image) + 0.2


def test_the_commands_make_such_noise_and_say_what_they_found(cli):
    cli(
        "add-noise",
        save("clean.png", cat()),
        "-d",
        "20%",
        "--whole-pixels",
        "--seed",
        1,
        "-o",
        "a.jpg",
        "--mask-out",
        "hit.png",
    )
    assert (load("hit.png").all(axis=2) == load("hit.png").any(axis=2)).mean() > 0.99
    ran = cli("restore", "a.jpg", "--json")
    assert (ran.records[0]["noise"], "found impulses that are smeared" in ran.err) == ("random", True)
    assert psnr(cat(), load("a.restored.png")) > 30
    assert cli("restore", "clean.png", "--json").records[0]["noise"] is None


def test_a_grey_jpeg_stored_as_colour_stays_grey():
    restored = restore(np.asarray(Image.fromarray(SMEARED).convert("RGB"))).image
    np.testing.assert_array_equal(restored, np.dstack([restore(SMEARED).image] * 3))


def test_the_weights_are_small_and_hold_only_numbers():
    files = list(WEIGHTS.glob("*.npz"))
    assert sum(file.stat().st_size for file in files) < 3_800_000
    assert {array.dtype.name for file in files for array in np.load(file, allow_pickle=False).values()} == {
        "float16"
    }


def test_thin_lines_among_sharp_specks_are_not_taken_for_smear():
    """All the paper's grain around them would be flagged too."""
    random, rows = np.random.default_rng(0), np.indices((200, 200))
    on_line = (rows[0] - rows[1] * (rows[0] // 50) // 12) % 25 == 0
    clean = np.where(on_line, 60, 235) + random.normal(0, 3, on_line.shape)
    noisy = np.where(random.random(clean.shape) < 0.01, 60, clean).astype(np.uint8)
    assert detect(noisy, noise="random")[noisy > 200].mean() < 0.005
