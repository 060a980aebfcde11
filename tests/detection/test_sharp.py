"""`outliers` and `cosmic` take sharp defects, and spare signal that is nearly as sharp."""

import instruments
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import grain
from pictures import sample
from scipy import ndimage

from denoise_cli import detect, restore
from denoise_cli.detection import bands
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.detection.sharp.classifier import log_odds, padded_weights
from denoise_cli.detection.sharp.features import CONTEXT, SCREENING
from denoise_cli.detection.sharp.search import search
from denoise_cli.detection.sharp.tuning import Tuning

BOTH = pytest.mark.parametrize("noise", ["outliers", "cosmic"])


def long_slit_trace(random):
    rows, columns = np.indices((64, 400))
    across = np.exp(-((rows - 30.3 - columns / 900) ** 2) / (2 * 0.85**2))
    return random.poisson(700 + 20_000 * across * (1 + 0.3 * np.sin(columns / 7)))


def arc_lamp(random):
    """Images of a slit three pixels wide, slightly curved."""
    rows, columns = np.indices((120, 240))
    phase = (columns + (rows - 40) ** 2 / 4000) % 23
    return random.poisson(3000 + 50_000 * (2 - abs(phase - 9)).clip(0, 1) * (1 + columns // 23 % 3))


def series_of_spectra(random):
    gains = random.lognormal(0, 0.1, (70, 1)) * (1 + 2.5 * (np.arange(70)[:, None] % 19 == 7))
    return random.poisson(gains * (400 + 1500 * np.exp(-((np.arange(300) % 110 - 50) ** 2) / 60)))


def grainy_rings(random):
    radius = np.hypot(*np.indices((180, 180)) + 15)
    grains = ndimage.gaussian_filter(random.lognormal(0, 1, radius.shape), 0.7)
    return random.poisson(60 + 2500 * grains * np.exp(-((radius % 55 - 30) ** 2) / 1.5))


def undersampled_stars(random):
    """Crowded, and little over a pixel wide at half height."""
    fine = np.zeros((600, 600))
    fine[*random.integers(600, size=(2, 1500))] = 3000 * (1 + random.pareto(1.2, 1500).clip(0, 60))
    light = ndimage.gaussian_filter(fine, 1.3).reshape(200, 3, 200, 3).sum(axis=(1, 3))
    return random.normal(2000 + light, 15)


def ion_counts(random):
    """Mostly zeros, in units that no lattice of whole counts explains."""
    cells = ndimage.gaussian_filter(random.normal(size=(160, 160)), 2) > 0.25
    counts = random.poisson(0.02 + 3 * cells * random.gamma(2, 0.5, cells.shape))
    return random.gamma(6 * counts) * 0.31


@BOTH
@pytest.mark.parametrize(
    "scene", [long_slit_trace, arc_lamp, series_of_spectra, grainy_rings, undersampled_stars, ion_counts]
)
def test_narrow_signal_stays_and_the_spikes_on_it_go(scene, noise):
    random = np.random.default_rng(0)
    clean = scene(random).astype(np.float32)
    spikes = random.random(clean.shape) < 5e-4
    restored = restore(clean + spikes * 3 * np.ptp(clean), noise=noise).image
    away = ~ndimage.maximum_filter(spikes, 3)
    assert abs(restored - clean)[away].sum() < 0.02 * abs(clean - np.median(clean)).sum()
    assert abs(restored - clean)[spikes].mean() < 0.15 * np.ptp(clean)


@BOTH
@pytest.mark.parametrize("width", [0.9, 1.3])
def test_the_other_colours_of_a_mosaic_vouch_for_a_star(noise, width):
    light, hot = np.zeros((2, 120, 120))
    light[[30, 81, 50], [40, 71, 91]] = 60_000
    hot[7::22, 9::17] = 4000
    gains = np.tile([[0.5, 1], [1, 0.7]], (60, 60))
    clean = np.random.default_rng(0).poisson((400 + ndimage.gaussian_filter(light, width)) * gains)
    stars = ndimage.maximum_filter(light > 0, 7)
    mask = detect(np.uint16(clean + hot * ~stars), noise=noise, bayer=True)
    assert not mask[stars].any()
    assert mask[(hot > 0) & ~stars].all()


@BOTH
@settings(max_examples=8)
@given(seed=st.integers(0, 999), turns=st.integers(0, 3), seeing=st.floats(0.7, 2))
def test_transposing_or_flipping_a_frame_does_the_same_to_its_mask(noise, seed, turns, seeing):
    tracked, clean = instruments.with_tracks(seed, seeing=seeing)
    damaged = (tracked if noise == "cosmic" else clean)[:150]
    damaged[np.random.default_rng(seed).random(damaged.shape) < 0.003] += 3000

    def mirrored(plane):
        return np.rot90(plane.T, turns)

    mask = detect(damaged, noise=noise)
    assert (detect(mirrored(damaged), noise=noise) != mirrored(mask)).sum() <= 0.05 * mask.sum() > 0


@BOTH
def test_bands_change_nothing(monkeypatch, noise):
    damaged, _ = instruments.with_tracks(0, side=600, seeing=0.7, count=300)
    whole = detect(damaged, noise=noise)
    monkeypatch.setattr(bands.bands, "__defaults__", (600 * 150,))
    np.testing.assert_array_equal(detect(damaged, noise=noise), whole)


@pytest.mark.parametrize(("sigmas", "share"), [(5, 0.4), (12, 0.9)])
def test_a_hot_pixel_goes_and_gets_no_skirt(sigmas, share):
    frame = ndimage.gaussian_filter(grain((400, 400), 1000, 30), 0.55)
    frame[4::8, 4::8] += sigmas * frame.std()
    mask = detect(frame, noise="outliers")
    assert mask[4::8, 4::8].mean() > share
    assert mask.sum() < 1.02 * mask[4::8, 4::8].sum()


def test_a_hot_photosite_leaves_no_halo_of_colour():
    clean, points = grain((120, 120, 3), 0, 1) + np.array([170, 110, 40]), np.zeros((120, 120, 1))
    points[15::30, 15::30] = 1
    core = ndimage.convolve(points, np.array([[0, 4, 0], [4, 10, 4], [0, 4, 0]])[..., None] * 7.0)
    halo = ndimage.gaussian_filter(points, (1.1, 1.6, 0)) * np.array([-150, -100, 700])
    restored = restore(np.uint8(clean + core + halo), noise="outliers").image
    assert abs(restored - clean).max() < 12


def test_one_step_of_coarse_data_is_no_outlier():
    assert not detect(np.uint16(np.rint(grain((128, 128), sigma=0.27)) * 256), noise="outliers").any()


def test_a_tracks_faint_edge_goes_with_it():
    damaged, edges = grain((120, 120), 1000, 10), np.zeros((120, 120), bool)
    for row in range(12, 110, 24):
        damaged[row, 50:66] += 1000
        edges[row + 1, 50:66:3] = True
    assert detect(damaged + 80 * edges, noise="cosmic")[edges].mean() > 0.8


def test_the_dark_ringing_beside_a_track_goes_unless_only_salt_is_asked_for():
    damaged, clean = instruments.with_tracks(0)
    ringing = (
        0.2 * ndimage.maximum_filter(damaged - clean, 3) * (damaged == clean) * (grain(clean.shape) > 100.5)
    )
    assert detect(damaged - ringing, noise="cosmic")[ringing > 50].mean() > 0.3
    assert not detect(damaged - ringing, noise="cosmic", only="salt")[ringing > 50].any()


def test_nothing_in_the_rest_of_a_frame_makes_a_star_a_defect():
    peaks = []

    def record(frame, channel, found, growth):
        peaks.append(frame.features(found))
        return np.zeros(found.places.size, bool)

    search(
        Scene(instruments.night_sky(np.random.default_rng(0), 200, 0.9)[..., None]), 5, (1,), record, Tuning()
    )
    features = np.repeat(peaks[0], 20, axis=0)
    features[:, CONTEXT] = grain(features[:, CONTEXT].shape, 0, 10)
    odds = log_odds(padded_weights(WEIGHTS / "sharp.npz"), features, Tuning())
    assert (odds > np.log(Tuning().false_positive_cost)).mean() < 0.002


def test_a_track_is_followed_across_a_star():
    peaks, tracks = np.zeros((2, 120, 120))
    peaks[12::24, 12::24] = 40_000
    for step in range(-8, 9):
        tracks[13 + round(0.4 * step) :: 24, 12 + step :: 24] = 1500
    damaged = np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(peaks, 1.6)) + tracks
    assert detect(damaged, noise="cosmic")[tracks > 0].mean() > 0.98


def test_on_plain_sky_a_repair_is_quieter_than_the_models():
    damaged = grain((200, 200), 1000, 10)
    damaged[4::8, 4::8] += 1000
    result = restore(damaged, noise="cosmic")
    assert result.image[4::8, 4::8].std() < 0.8 * restore(damaged, mask=result.mask).image[4::8, 4::8].std()


@pytest.mark.parametrize("side", [4, 5, 6])
def test_a_square_over_three_pixels_wide_is_no_cluster(side):
    frame = grain((60, 90), 1000, 20)
    frame[30 : 30 + side, 30 : 30 + side] = frame[10:13, 60:63] = 0
    assert np.argwhere(detect(frame, noise="outliers")).max(axis=0).tolist() == [12, 62]


def test_a_lower_threshold_takes_doubtful_spikes_too():
    frame = grain((200, 200), 1000, 10)
    frame[20::40, 20::40] = 1062
    usual, lower = (detect(frame, noise="outliers", threshold=threshold) for threshold in (None, 3.5))
    assert usual[20::40, 20::40].mean() < 0.9 < lower[20::40, 20::40].mean()
    assert lower.sum() < 40


def test_the_screen_is_given_the_features_that_it_was_fitted_on():
    def decide(frame, channel, found, growth):
        np.testing.assert_array_equal(frame.screening_features(found), frame.features(found)[:, SCREENING])
        return np.ones(found.places.size, bool)

    assert search(Scene(instruments.with_hot_photosites(0)[0]), 5, (1, -1), decide, Tuning()).any()


def test_a_glint_in_every_colour_is_not_taken_for_a_hot_photosite():
    _, taken = ndimage.label(detect(sample("coffee"), noise="outliers").any(axis=2), np.ones((3, 3)))
    assert taken < 60


@given(st.sampled_from([0.1, 3, 500]), st.floats(3, 9), st.integers(0, 99))
def test_a_taller_spike_is_no_less_likely_to_go(rate, decades, seed):
    random = np.random.default_rng(seed)
    counts, spikes = random.poisson(rate, (96, 96)), np.zeros((96, 96), bool)
    spikes[tuple(random.integers(96, size=(2, 15)))] = True
    lower, taller = (detect(counts + spikes * int(height), noise="outliers") for height in (700, 10**decades))
    assert taller[spikes].sum() >= lower[spikes].sum() > 0


@settings(max_examples=15)
@given(st.floats(1.5, 5), st.floats(0.1, 0.6), st.integers(0, 99))
def test_a_sharper_spike_is_no_less_likely_to_go(decades, width, seed):
    frame, spikes = np.random.default_rng(seed).normal(100, 1, (96, 96)), np.zeros((96, 96))
    spikes[8::16, 8::16] = 10**decades
    soft = ndimage.gaussian_filter(spikes, width)
    softer, sharper = (
        detect(frame + s, noise="outliers") for s in (soft * spikes.max() / soft.max(), spikes)
    )
    assert sharper[spikes > 0].sum() >= softer[spikes > 0].sum()
