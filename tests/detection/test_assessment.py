"""Whether, where and which noise there is: the classifier's map, and what is done and said from it."""

import instruments
import numpy as np
import pytest
import tifffile
from pictures import cat, face, page, sample
from scipy import ndimage

from denoise_cli import add_noise, detect, psnr, restore
from denoise_cli.detection.advice import REMARKS
from denoise_cli.detection.auto import assessment, classifier, sampling
from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT, Logits
from denoise_cli.detection.auto.features import BINS, block_histograms, frame_features
from denoise_cli.detection.auto.region import Region
from denoise_cli.detection.auto.suspicions import IMPULSES
from denoise_cli.detection.networks import load_weights
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.detection.table import REMEDIES
from denoise_cli.detection.weighing import Weighing
from denoise_cli.image.levels import Range
from training.simulate.histories import compressed

ROWS, COLUMNS = np.indices((240, 320))
REGIONS = {
    "rectangle": (abs(ROWS - 100) < 53) & (abs(COLUMNS - 190) < 75),
    "band": abs(ROWS - 150) < 25,
    "disc": np.hypot(ROWS - 90, COLUMNS - 110) < 70,
}


def struck(clean, where, density=0.15, **options):
    return np.where(where.T, add_noise(clean, density, seed=0, **options).T, clean.T).T


def large():
    return np.pad(sample("brick"), ((0, 1536), (0, 1536)), "symmetric")


@pytest.mark.parametrize("where", REGIONS.values(), ids=REGIONS)
@pytest.mark.parametrize("kind", ["salt-pepper", "random"])
def test_noise_on_part_of_a_page_goes_and_the_type_elsewhere_stays(where, kind):
    noisy = struck(page(), where, kind=kind)
    result = restore(noisy)
    assert result.noise == kind
    assert psnr(page(), result.image) > psnr(page(), noisy) + 5
    assert not result.mask[~ndimage.maximum_filter(where, 65)].any()


@pytest.mark.parametrize("where", REGIONS.values(), ids=REGIONS)
def test_noise_on_part_of_a_frame_of_counts(where):
    counts = np.random.default_rng(0).poisson(0.3, where.shape).astype(np.uint16)
    assert restore(struck(counts, where, range=(0, 255))).image.max() < 10


def test_a_screenshots_title_bar_stays():
    screen = np.dstack([page()] * 3)
    screen[:40, :, 0] = np.roll(screen[:40, :, 0], 1, axis=1)
    screen[64:] = add_noise(sample("coffee")[:176, :320], 0.15, whole_pixels=True, seed=0)
    np.testing.assert_array_equal(restore(screen).image[:44], screen[:44])


def test_two_regions_each_get_their_own_detector():
    clean = sample("camera")[:320]
    noisy = clean.copy()
    noisy[:, :180] = add_noise(clean[:, :180], 0.2, seed=0)
    noisy[:, 330:] = add_noise(clean[:, 330:], 0.2, kind="random", seed=0)
    result = restore(noisy)
    assert {*result.noise.split(",")} == {"salt-pepper", "random"}
    assert np.isin(noisy[:, :160][result.mask[:, :160]], (0, 255)).all()
    assert psnr(clean, result.image) > 33


def test_each_frame_of_a_stack_is_decided_on_its_own(cli):
    smeared, clean = compressed(add_noise(face(), 0.1, seed=0)), compressed(face())
    frames = [*[add_noise(face(), 0.1, seed=0)] * 3, smeared, smeared, smeared, smeared, clean]
    tifffile.imwrite("a.tif", np.stack(frames))
    cli("restore", "a.tif")
    np.testing.assert_array_equal(tifffile.imread("a.restored.tif"), [restore(f).image for f in frames])
    np.testing.assert_array_equal(tifffile.imread("a.restored.tif")[-1], clean)


def test_advice_names_all_that_was_seen():
    damaged, _ = instruments.with_bad_lines(0)
    damaged[7::23, 5::19] += np.random.default_rng(0).integers(
        400, 1200, damaged[7::23, 5::19].shape, np.uint16
    )
    assert all(option in restore(damaged).advice for option in ("--noise outliers", "--noise lines"))


def test_dust_earns_advice():
    random = np.random.default_rng(0)
    specks = ndimage.gaussian_filter(ndimage.maximum_filter(random.random((160, 160)) < 0.003, 4) * 1.0, 0.8)
    print_ = (instruments.soft_scene() / 2 + random.normal(0, 3, specks.shape)).clip(0) * (
        1 - specks
    ) + 220 * specks
    result = restore(np.uint8(print_))
    assert (result.noise, "try --noise dust" in result.advice) == (None, True)
    assert "--noise outliers --size 9" in result.advice
    assert detect(np.uint8(print_), noise="dust")[specks > 0.5].mean() > 0.9


def test_a_stack_earns_advice_for_what_its_later_frames_hold(cli):
    damaged, clean = instruments.with_bad_lines(0)
    for bad, is_advised in ((6, True), (1, False)):
        tifffile.imwrite("a.tif", np.stack([clean] * (12 - bad) + [damaged] * bad))
        assert ("--noise lines" in cli("detect", "a.tif").err) == is_advised


def test_everything_that_can_be_seen_has_its_words():
    assert {*REMEDIES, *REMARKS} == {
        *DEFECTS,
        *IMPULSES.values(),
        "much signal",
        "much nan",
        "infrared plane",
        "sequence",
    }
    assert {name.replace(" ", "_") for name in REMEDIES} <= {*Weighing._fields}


def kinds(frame_odds, block_odds, kind=EXACT):
    def logits(odds):
        return np.stack([np.zeros_like(odds), *(odds - 9 * (other != kind) for other in (EXACT, INEXACT))])

    blocks = np.log(np.atleast_2d(block_odds))
    return assessment._kinds(Logits(logits(np.log(frame_odds)), None, logits(blocks), blocks, None))


def test_doubt_changes_nothing():
    assert not kinds(5.0, [99] * 10, INEXACT).any()
    assert kinds(500.0, [99] * 10, INEXACT).tolist() == [[INEXACT] * 10]


def test_if_the_detector_then_finds_nothing_that_is_not_kept_quiet(monkeypatch):
    monkeypatch.setattr(
        "denoise_cli.detection.salt_pepper.detector.flag_salt_pepper", lambda image, *_: image < 0
    )
    assert "try --noise random" in restore(add_noise(face(), 0.1, seed=0)).advice


def test_noise_in_one_part_needs_higher_odds():
    whole, part = [99] * 10, [99] * 5 + [0.01] * 5
    assert [kinds(*case).any() for case in ((30.0, whole), (30.0, part), (60.0, part))] == [
        True,
        False,
        True,
    ]


def test_an_icon_is_never_taken_to_hold_inexact_noise():
    result = restore(add_noise(face(40), 0.1, kind="random", seed=0))
    assert (result.noise, "--noise random" in result.advice) == (None, True)


def test_a_doubtful_block_counts_only_beside_a_sure_one():
    assert kinds(500.0, [99, 0.8, 0.01, 2, 2]).tolist() == [[EXACT, EXACT, CLEAN, CLEAN, CLEAN]]


def test_a_regions_edge_is_interpolated_only_where_the_picture_beyond_looks_like_noise():
    cover = np.tile([1, 1, 1, 0.25, 0, 0, 0], (4, 1))
    region, flagged = Region(cover > 0, cover, (64, 112, 1)), np.ones((64, 112, 1), bool)
    assert 50 <= region.trimmed(flagged)[0].sum() <= 56
    flagged[:, 64:] = False
    assert region.trimmed(flagged)[0].sum() == 64


def test_a_regions_density_is_measured_away_from_its_edge():
    cover = np.pad(np.ones((5, 5)), ((0, 1), (1, 1)), constant_values=0.5)
    interior = Region(cover > 0, cover, (96, 112, 1)).interior[::16, ::16, 0]
    np.testing.assert_array_equal(interior, np.pad(np.ones((3, 3), bool), ((1, 2), (2, 2))))


def test_histograms_do_not_depend_on_the_bands():
    image, scale = add_noise(cat(100), 0.1, seed=0), Range(0, 255)
    parts = [block_histograms(image, scale, scale, rows) for rows in (np.s_[:32], np.s_[32:96], np.s_[96:])]
    np.testing.assert_array_equal(np.concatenate(parts), block_histograms(image, scale, scale))


@pytest.mark.parametrize(("density", "noise"), [(0, None), (0.01, "salt-pepper")])
def test_a_large_frame_that_is_all_alike_is_judged_from_a_sample(monkeypatch, density, noise):
    monkeypatch.setattr(sampling, "all_rows", pytest.fail)
    assert restore(add_noise(large(), density, seed=0)).noise == noise


@pytest.mark.parametrize("density", [0.1, 0.9])
def test_a_small_frame_full_of_dense_noise_is_judged_from_a_sample(monkeypatch, density):
    monkeypatch.setattr(sampling, "all_rows", pytest.fail)
    assert restore(add_noise(sample("camera"), density, seed=0)).noise == "salt-pepper"


def test_a_caption_between_the_sampled_rows_of_a_small_frame_stays():
    noisy = add_noise(sample("camera"), 0.3, seed=0)
    noisy[160:240, 100:420] = page()[:80]
    assert not detect(noisy)[176:224, 120:400].any()


@pytest.mark.parametrize("top", [1040, 1056, 1072])
def test_a_small_patch_between_the_sampled_rows_is_found(top):
    clean, where = large(), np.zeros((2048, 2048), bool)
    where[top : top + 30, 500:560] = True
    noisy = struck(clean, where)
    np.testing.assert_array_equal(detect(noisy), noisy != clean)


def test_a_large_frames_totals_are_those_of_a_usual_frame_of_the_same_picture():
    image, scale = add_noise(face(256), 0.1, seed=0)[..., None], Range(0, 255)
    totals = block_histograms(image, scale, scale).sum(axis=(0, 1))
    usual, large = (frame_features(image, scale, n * totals, n * image.size)[:BINS] for n in (1, 64))
    np.testing.assert_allclose(large, usual, rtol=1e-5)


def test_a_deep_frame_is_read_whole_for_defects_between_the_sampled_rows():
    frame = np.random.default_rng(0).poisson(2000, (2048, 2048)).astype(np.uint16)
    is_sampled = np.zeros(len(frame), bool)
    for rows in sampling.spaced_rows(frame[..., None], Range(0, 255)):
        is_sampled[rows] = True
    frame[np.flatnonzero(~ndimage.maximum_filter1d(is_sampled, 17))[::150]] += 600
    assert "--noise lines" in restore(frame).advice


@pytest.mark.parametrize("blocks", [1, 111, 112, 224, 1024])
@pytest.mark.parametrize("order", "CF")
def test_a_product_in_pieces_is_the_whole_product(blocks, order):
    matrix = (weights := load_weights(WEIGHTS / "auto.npz"))["own0"]
    vectors = np.random.default_rng(0).random((len(matrix), blocks), np.float32).copy(order)
    np.testing.assert_allclose(classifier._mapped(weights, "own0", vectors), matrix.T @ vectors, atol=1e-4)


NAMED_CASES = {
    "pepper in a band of a bilevel page": lambda: struck(
        np.uint8(255) * (page() > 127), REGIONS["band"], 0.04, salt_ratio=0
    ),
    "two other levels": lambda: add_noise(face(160), 0.3, range=(40, 190), seed=0),
    "repeated pixels": lambda: add_noise(face(96), 0.1, seed=0).repeat(2, 0).repeat(2, 1),
}


@pytest.mark.parametrize("make", NAMED_CASES.values(), ids=NAMED_CASES)
def test_naming_salt_and_pepper_flags_all_that_the_bare_command_does(make):
    bare = detect(noisy := make())
    assert bare.any()
    assert detect(noisy, noise="salt-pepper")[bare].all()


@pytest.mark.parametrize("noise", ["salt-pepper,random", "salt-pepper,auto"])
def test_no_advice_names_what_was_just_removed(noise):
    noisy = compressed(add_noise(face(160), 0.1, seed=0))
    assert "--noise random" in restore(noisy, noise="salt-pepper").advice
    assert restore(noisy, noise=noise).advice is None


def test_a_picture_of_a_few_pixels_is_never_changed():
    for pixels in np.random.default_rng(0).choice(np.uint8([0, 130, 255]), (100, 2, 3, 3)):
        assert not detect(pixels).any()
