"""`outliers --size` takes dust and specks, and spares type."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from instruments import grain
from scipy import ndimage

from denoise_cli import detect, restore
from denoise_cli.image.components import thicknesses

SPOTS = np.s_[12::24, 12::24]


def test_dust_that_touches_goes_and_a_dash_as_long_stays():
    rows, columns = np.indices((100, 100)) % 50
    dust = (np.hypot(rows - 20, columns - 20) < 3.2) | (np.hypot(rows - 23, columns - 25) < 3.2)
    clean = grain((100, 100))
    clean[45:50, 42:55] += 100
    mask = detect(clean + 100 * dust, noise="outliers", size=7)
    assert mask[dust].all()
    assert not mask[45:50, 42:55].any()


def test_dust_on_a_toned_print_leaves_no_tint():
    random, cover = np.random.default_rng(0), np.zeros((160, 160))
    cover[*random.integers(160, size=(2, 130))] = 1
    cover = ndimage.gaussian_filter(1.0 * (ndimage.gaussian_filter(cover, 1.6) > 0.02), 0.7)
    grey = (70 + ndimage.gaussian_filter(random.normal(0, 18, cover.shape), 0.8)) * (1 - cover) + 210 * cover
    toned = np.uint8(grey[..., None] + [12, 4, 0] + random.normal(0, 3, (160, 160, 3)))
    restored = restore(toned, noise="outliers", size=9).image
    assert np.ptp(restored - np.array([12, 4, 0]), axis=2).max() < 25
    assert (restored[cover > 0.5] > 150).mean() < 0.15


def test_a_spot_in_one_stain_leaves_the_others_alone():
    stains, spots = grain((120, 120, 2)), np.zeros((120, 120))
    spots[SPOTS] = 900
    stains[..., 0] += ndimage.gaussian_filter(spots, 1.2)
    mask = detect(stains, noise="outliers", size=7)
    assert mask[..., 0][SPOTS].all()
    assert mask[..., 1].sum() < 0.1 * mask[..., 0].sum()


def test_a_line_beside_a_spot_is_not_its_skirt():
    frame = grain((120, 120))
    frame[SPOTS] += 200
    frame[:, 10::24] += 60
    assert not detect(frame, noise="outliers", size=3)[:, 10::24].any()


def test_a_speck_goes_in_a_channel_where_the_grain_hides_it():
    paper = np.uint8(grain((120, 120, 3), [200, 200, 100], [1, 1, 10]))
    specks = np.zeros((120, 120), bool)
    specks[SPOTS] = True
    paper[specks := ndimage.maximum_filter(specks, 3)] = 20, 20, 60
    assert detect(paper, noise="outliers", size=5)[specks].all()


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 99))
def test_thickness_is_the_shorter_run(height, width, seed):
    mask = np.random.default_rng(seed).random((height, width)) < 0.7
    across = np.array([[0, 0, 0], [1, 1, 1], [0, 0, 0]])
    runs = [ndimage.label(mask, way)[0][mask] for way in (across, across.T)]
    expected = np.minimum(*(np.bincount(labels)[labels] for labels in runs))
    np.testing.assert_array_equal(thicknesses(np.flatnonzero(mask), mask.shape), expected)
