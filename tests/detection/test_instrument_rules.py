"""One scene for each rule of `outliers` and `cosmic` that the broader tests do not need."""

import instruments
import numpy as np
import pytest
from scipy import ndimage

from denoise_cli import detect, restore
from denoise_cli.detection import bands

SPOTS = np.s_[12::24, 12::24]


def grain(shape, level=100, sigma=2):
    return np.random.default_rng(0).normal(level, sigma, shape)


def test_a_faint_hot_pixel_gets_no_skirt():
    frame = ndimage.gaussian_filter(grain((400, 400), 1000, 30), 0.55)
    frame[4::8, 4::8] += 5 * frame.std()
    mask = detect(frame, noise="outliers")
    assert mask[4::8, 4::8].sum() > 1000
    assert mask.sum() - mask[4::8, 4::8].sum() < 10


def test_a_line_beside_a_hot_pixel_is_not_its_skirt():
    frame = grain((120, 120))
    frame[SPOTS] += 200
    frame[:, 11::24] += 60
    assert detect(frame, noise="outliers").sum() < 150


def test_a_speck_goes_in_a_channel_where_the_grain_hides_it():
    paper = np.uint8(grain((120, 120, 3), [200, 200, 100], [1, 1, 10]))
    specks = np.zeros((120, 120), bool)
    specks[SPOTS] = True
    paper[specks := ndimage.maximum_filter(specks, 3)] = 20, 20, 60
    assert detect(paper, noise="outliers", size=5)[specks].all()


def test_one_step_of_coarse_data_is_no_outlier():
    assert not detect(np.uint16(np.rint(grain((128, 128), sigma=0.27)) * 256), noise="outliers").any()


@pytest.mark.parametrize("noise", ["outliers", "cosmic"])
def test_bands_leave_no_seam(monkeypatch, noise):
    damaged, _ = instruments.with_tracks(0, side=600, count=300)
    whole = detect(damaged, noise=noise)
    monkeypatch.setattr(bands.bands, "__defaults__", (600 * 150,))
    seams = np.r_[147:153, 297:303, 447:453]
    assert (detect(damaged, noise=noise) != whole)[seams].sum() <= 2


def test_a_tracks_faint_edge_goes_with_it():
    clean = grain((120, 120), 1000, 10)
    damaged = clean.copy()
    damaged[12::24, 20:100] += 1000
    damaged[13::24, 20:100:3] += 45
    assert detect(damaged, noise="cosmic")[13::24, 20:100:3].mean() > 0.8


def test_a_track_is_followed_across_a_star():
    peaks = np.zeros((120, 120))
    peaks[SPOTS] = 40_000
    damaged = np.random.default_rng(0).poisson(100 + ndimage.gaussian_filter(peaks, 1.6)).astype(float)
    damaged[13::24] += 900
    assert detect(damaged, noise="cosmic")[13::24].mean() > 0.98


def test_on_plain_sky_a_repair_is_quieter_than_the_models():
    damaged = grain((200, 200), 1000, 10)
    damaged[4::8, 4::8] += 1000
    result = restore(damaged, noise="cosmic")
    assert result.image[4::8, 4::8].std() < 0.8 * restore(damaged, mask=result.mask).image[4::8, 4::8].std()
