"""Spots, cosmic rays, bad lines, missing values, and the map of a sensor's defects."""

import instruments
import numpy as np
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from instruments import error_left, far_from_damage
from pictures import face, load, sample, save, sensor_frame
from scipy import ndimage

from denoise_cli import add_noise, detect, restore
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.image.components import label


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("make", "options", "most_left"),
    [
        (instruments.with_soft_spots, {"noise": "outliers", "size": 7}, 0.1),
        (instruments.with_hot_photosites, {"noise": "outliers"}, 0.08),
        (instruments.with_tracks, {"noise": "cosmic"}, 0.03),
        (instruments.with_bad_lines, {"noise": "lines"}, 0.04),
        (instruments.with_holes, {"missing": 0}, 0.02),
    ],
)
def test_each_defect_goes_and_the_rest_stays(make, options, most_left, seed):
    damaged, clean = make(seed)
    result = restore(damaged, **options)
    assert result.noise == options.get("noise", "missing")
    assert error_left(damaged, clean, result.image) < most_left
    assert result.mask[far_from_damage(damaged, clean)].mean() < 3e-4


def test_size_is_the_widest_defect():
    page = np.full((60, 90), 255, np.uint8)
    page[10:13, 10:13] = page[30:35, 30:35] = page[10:19, 60:69] = page[45:48, 5:80] = 0
    left = [(restore(page, noise="outliers", size=size).image == 0).sum() for size in (2, 3, 5, 9)]
    assert left == [340, 331, 306, 225]


def test_without_size_soft_things_are_stars():
    damaged, _ = instruments.with_soft_spots(0, width=1.3)
    assert detect(damaged, noise="outliers").sum() < 10


def test_a_hot_pixel_on_a_steep_edge_is_found():
    frame = np.random.default_rng(0).normal(np.interp(np.arange(60), [27, 33], [1000, 9000]), 20, (60, 60))
    frame[30, 30] += 1500
    assert detect(frame, noise="outliers")[30, 30]


@pytest.mark.parametrize("gain", [1, 0.37])
def test_single_counts_are_no_outliers(gain):
    counts = np.random.default_rng(0).poisson(0.05, (128, 128)) * np.float32(gain)
    counts[9, 9] = 40 * gain
    assert np.argwhere(detect(counts, noise="outliers")).tolist() == [[9, 9]]


@pytest.mark.parametrize("seeing", [0.65, 1.0, 2.5])
def test_stars_and_sky_lines_are_no_cosmic_rays(seeing):
    assert detect(instruments.night_sky(np.random.default_rng(0), 256, seeing), noise="cosmic").sum() < 5


@pytest.mark.parametrize(
    "names", ["outliers,lines", "cosmic,lines", "outliers,cosmic", "outliers,cosmic,lines", "auto,outliers"]
)
def test_joined_detectors_do_as_well_as_each_alone(names):
    damaged, clean = instruments.with_tracks(0)
    damaged[:, 20] += 300
    damaged[5::31, 20::40] += 9000
    left = [
        error_left(damaged, clean, restore(damaged, noise=name).image) for name in (names, *names.split(","))
    ]
    assert left[0] <= min(left[1:]) + 0.002


def test_a_hot_pixel_on_an_offset_column_goes_with_the_offset():
    clean = instruments.grain((100, 100), 1000, 10)
    damaged = clean + 300 * (np.arange(100) == 20)
    damaged[40, 20] = 50_000
    assert abs(restore(damaged, noise="outliers,lines").image - clean).max() < 50


def test_a_repair_that_takes_much_of_the_signal_says_so(cli):
    sky = instruments.night_sky(np.random.default_rng(0), 200, 1.2)[:, :40]
    np.save("sky.npy", sky)
    [record] = cli("restore", "sky.npy", "--noise", "outliers", "--size", "9", "--json").records
    assert "large share of its signal" in record["warnings"][0]
    assert "large share of its signal" in restore(sky, noise="outliers", size=9).advice
    assert restore(sensor_frame()[0], noise="outliers").advice is None


def test_a_few_wild_values_are_not_counted_as_signal():
    frame = np.float32(instruments.soft_scene() + instruments.grain((160, 160), 0, 2))
    frame[20::40, 20::40] = 1e7
    result = restore(frame, noise="outliers")
    assert result.mask[20::40, 20::40].all()
    assert result.advice is None


def test_kinds_combine_and_values_are_not_clipped_or_rescaled():
    damaged, clean = (frame * 1e-3 - 5 for frame in instruments.with_bad_lines(0))
    damaged[40, 50] = 1e9
    result = restore(damaged, noise="outliers,lines")
    assert set(result.noise.split(",")) == {"outliers", "lines"}
    assert np.abs(result.image - clean).max() < 0.25


def test_missing_alone_detects_nothing_else_and_keep_protects():
    image = add_noise(face(64), 0.1, seed=0).astype(np.float32)
    image[:9] = np.nan
    np.testing.assert_array_equal(detect(image, missing=0), image == 0)
    assert detect(image, missing=0, noise="auto")[~(image < 255)].all()
    for noise in ("auto", "random", "outliers", "cosmic", "lines"):
        restored = restore(image, noise=noise, keep=np.nan).image
        assert (
            np.isnan(restored).all(axis=1).tolist()
            == np.isnan(restored).any(axis=1).tolist()
            == [True] * 9 + [False] * 55
        )


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize("source", ["stack.tif", "frames"])
def test_common_finds_what_no_single_frame_shows(cli, source):
    random, scene = np.random.default_rng(0), ndimage.gaussian_filter(sample("camera") * 8.0, 1.5)
    bad = np.zeros((96, 96), bool)
    bad[5::13, 7::11] = True
    offsets = bad * random.choice([-50, 50], bad.shape)
    frames = [
        random.normal(500 + scene[9 * n :, 7 * n :][:96, :96] + offsets, 20).astype(np.uint16)
        for n in range(40)
    ]
    frames[3][50, 50] = 60000
    assert max(detect(frame, noise="outliers")[bad].mean() for frame in frames) < 0.15
    tifffile.imwrite("stack.tif", frames)
    for number, frame in enumerate(frames):
        save(f"frames/{number}.png", frame)
    [record] = cli(
        "detect", source, "--common", "-o", "map.png", "--truth", save("truth.png", bad), "--json"
    ).records
    assert (record["frames"], record["recall"] > 0.95, record["precision"] > 0.95) == (40, True, True)
    assert not load("map.png")[50, 50]
    assert (
        cli("restore", "stack.tif", "--mask", "map.png", "--json").records[0]["noisy"] == 40 * record["noisy"]
    )


@given(st.integers(1, 30), st.integers(1, 30), st.floats(0, 0.7), st.integers(0, 99))
def test_groups_match_scipy(height, width, share, seed):
    mask = np.random.default_rng(seed).random((height, width)) < share
    np.testing.assert_array_equal(
        label(np.flatnonzero(mask), mask.shape) + 1, ndimage.label(mask, np.ones((3, 3)))[0][mask]
    )


def test_a_pit_beside_nodata_does_not_spread_into_its_stand_ins():
    ground, hole = np.full((20, 20, 1), 500, np.float32), np.zeros((20, 20, 1), bool)
    hole[:, 10:], ground[8, 9] = True, -9000
    np.testing.assert_allclose(with_stand_ins(ground, hole)[hole], 500, atol=1)
