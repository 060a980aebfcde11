"""What is flagged, and what is not."""

import numpy as np
import pytest
from pictures import FOR_IMPULSES, cat, chart, clipped, face, page, sample, sensor_frame
from PIL import Image, ImageFont
from scipy import ndimage

from denoise_cli import add_noise, detect, psnr, restore, restore_frames
from denoise_cli.detection.table import DETECTORS
from denoise_cli.restoration.models.table import MODELS

CLEAN = {name: sample(name) for name in ("camera", "chelsea", "coffee", "text", "brick")} | {
    "page": page(),
    "dark page": ~page(),
    "bilevel page": page("1"),
    "bitmap type": page("1", ImageFont.load_default_imagefont()),
    "chart": chart(),
    "clipped": clipped(),
    "dithered": np.asarray(Image.fromarray(face(256)).convert("1").convert("L")),
    "checkerboard": np.uint8(np.indices((64, 64)).sum(axis=0) % 2 * 255),
    "silhouette": np.uint8(ndimage.gaussian_filter((sample("camera") > 60) * 255.0, 0.6).round()),
    "sensor": np.random.default_rng(0).poisson(300, (200, 200)).astype(np.uint16),
    "grain": np.random.default_rng(0).normal(size=(200, 200)),
    "float": np.random.default_rng(0).normal(size=(200, 200)).cumsum(axis=1),
}


@pytest.mark.parametrize("name", CLEAN)
def test_a_clean_image_has_no_noise(name):
    assert not detect(CLEAN[name]).any()


@pytest.mark.parametrize("salt_ratio", [0, 0.5, 1])
@pytest.mark.parametrize("density", [0.0001, 0.01, 0.3, 0.7, 0.95])
def test_any_density_and_polarity_needs_no_option(density, salt_ratio):
    clean = sample("camera")[:384, :384]
    noisy = add_noise(clean, density, salt_ratio=salt_ratio, seed=1)
    mask = detect(noisy)
    assert mask[np.abs(noisy.astype(int) - clean) > 40].mean() > 0.99
    assert mask[noisy == clean].sum() <= np.isin(clean, (0, 255)).sum()


def test_dense_pepper_on_a_page_is_not_taken_for_local_damage():
    noisy = add_noise(page(), 0.3, salt_ratio=0, seed=0)
    assert detect(noisy)[noisy == 255].mean() < 0.05


def test_paper_and_one_pixel_rules_stay():
    clean, rule = page(), np.s_[207, 20:300]
    noisy = add_noise(clean, 0.2, seed=0)
    mask = detect(noisy)
    assert mask[rule][noisy[rule] == 0].mean() < 0.05
    assert mask[(clean == 255) & (noisy == 255)].mean() < 0.05
    assert mask[(clean == 255) & (noisy == 0)].mean() > 0.97


def test_a_bilevel_scan_stays_bilevel():
    noisy = add_noise(page("1"), 0.05, seed=0)
    restored = restore(noisy).image
    assert np.unique(restored).tolist() == [0, 255]
    assert (restored != page("1")).sum() < 0.4 * (noisy != page("1")).sum()
    np.testing.assert_array_equal(restore(noisy > 0).image, restored > 0)


@pytest.mark.parametrize("density", [0.05, 0.7])
def test_noise_in_one_part_of_the_image(density):
    clean, part = sample("camera"), np.s_[100:250, 50:333]
    noisy = clean.copy()
    noisy[part] = add_noise(clean[part], density, seed=0)
    assert detect(noisy)[noisy != clean].mean() > 0.99


def test_whole_pixels_on_a_colour_that_lacks_one_channel():
    teal = np.full((96, 96, 3), (0, 128, 128), np.uint8)
    assert psnr(teal, restore(add_noise(teal, 0.15, whole_pixels=True, seed=0)).image) > 50


def test_noise_in_one_channel():
    noisy = cat().copy()
    noisy[..., 1] = add_noise(noisy[..., 1], 0.3, seed=0)
    np.testing.assert_array_equal(detect(noisy), noisy != cat())


def test_a_lone_impulse_is_found_in_a_part_that_the_survey_skips():
    clean = np.pad(sample("brick"), ((0, 2560), (0, 1536)), "symmetric")
    for row in (400, 1000, 2900):
        noisy = clean.copy()
        noisy[row, 700] = 255
        assert np.argwhere(detect(noisy, noise="salt-pepper")).tolist() == [[row, 700]]
        assert np.argwhere(detect(noisy)).tolist() == [[row, 700]]


@pytest.mark.parametrize("options", [{"plain_amf": True}, *({"noise": name} for name in FOR_IMPULSES)])
def test_only_keeps_to_one_polarity(options):
    clean = sample("brick")[:96, :96]
    noisy = add_noise(clean, 0.01, seed=0)
    salt, pepper = (detect(noisy, only=only, **options) for only in ("salt", "pepper"))
    assert min(salt[noisy == 255].mean(), pepper[noisy == 0].mean()) > 0.8
    assert not salt[noisy == 0].any()
    assert not pepper[noisy == 255].any()


def test_range_names_the_impulse_values():
    noisy = add_noise(face().clip(30, 220), 0.3, range=(16, 235), seed=0)
    assert not detect(noisy, range=(0, 255)).any()
    np.testing.assert_array_equal(detect(noisy, range=(16, 235)), np.isin(noisy, (16, 235)))


@pytest.mark.parametrize(("dtype", "spike"), [("f4", 1e6), ("u2", 4095), ("u2", 3500)])
def test_a_single_spike_is_salt(dtype, spike):
    frame = face().astype(dtype)
    frame[9, 9] = spike
    assert np.argwhere(detect(frame)).tolist() == [[9, 9]]


@pytest.mark.parametrize(
    ("gain", "offset", "dtype"),
    [(1, 0, "u2"), (9, 2e4, "u2"), (1, -2e3, "i2"), (0.05, 0, "u1"), (1e-9, 1, "f8")],
)
def test_outliers_at_any_gain_and_offset(gain, offset, dtype):
    frame, truth = sensor_frame()
    mask = detect((frame * float(gain) + offset).astype(dtype), noise="outliers")
    assert mask[truth].mean() >= 0.99
    assert mask[~truth].mean() <= 0.0002


def test_threshold_is_in_standard_deviations():
    frame = np.random.default_rng(0).normal(0, 1, (99, 99))
    frame[50, 50] = 20
    assert [detect(frame, noise="outliers", threshold=k)[50, 50] for k in (16, 24)] == [True, False]


def test_outliers_spare_stars_and_lines():
    rows, columns = np.mgrid[:99, :99]
    frame = np.random.default_rng(0).normal(100, 3, rows.shape)
    frame += 900 * np.exp(-((rows - 30) ** 2 + (columns - 30) ** 2) / 4.5)
    frame[70, 20:80] += 200
    assert not detect(frame, noise="outliers").any()


@pytest.mark.parametrize("noise", DETECTORS)
@pytest.mark.parametrize("model", MODELS)
def test_nan_and_infinity_are_repaired_and_do_not_spread(noise, model):
    clean = ndimage.gaussian_filter(face(48).astype(np.float32), 2)
    broken = clean.copy()
    broken[10:14, 10:13], broken[30, 30:32], broken[0, 0] = np.nan, np.inf, -np.inf
    plane = add_noise(np.full(clean.shape, 0.9), 0.002, salt_ratio=0, seed=0) if noise == "infrared" else None
    if DETECTORS[noise].needs_neighbours:
        result = next(restore_frames([broken, clean, broken], noise=noise, model=model))
    else:
        result = restore(broken, noise=noise, model=model, infrared=plane)
    assert result.mask[~np.isfinite(broken)].all()
    assert np.abs(result.image - clean).max() < 25


def test_a_wild_outlier_does_not_cost_precision():
    frame = np.random.default_rng(0).normal(5, 0.01, (60, 60))
    frame[9, 9], frame[40, 40] = 1e30, -1e30
    assert np.abs(restore(frame, noise="outliers").image - 5).max() < 0.06


def test_bayer_planes_are_treated_apart():
    mosaic = np.tile(np.uint16([[3000, 900], [900, 200]]), (32, 32))
    mosaic += np.random.default_rng(0).integers(0, 20, mosaic.shape, np.uint16)
    broken = mosaic.copy()
    broken[11, 11], broken[20, 20] = 1500, 1000
    result = restore(broken, noise="outliers", bayer=True)
    assert np.argwhere(result.mask).tolist() == [[11, 11], [20, 20]]
    assert np.abs(result.image.astype(int) - mosaic).max() < 30


def test_much_nan_is_not_filled_without_a_word():
    frame = face().astype(np.float32)
    frame[0, :40] = np.nan
    assert restore(frame).advice is None
    frame[:40] = np.nan
    assert "--keep nan" in restore(frame).advice
    assert restore(frame, keep=np.nan).advice is None
    assert restore(frame, noise="auto", missing=np.nan).advice is None
