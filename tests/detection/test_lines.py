"""`lines` takes bad rows and columns, whole or in part, and spares lines that are picture."""

import io

import instruments
import numpy as np
import pytest
from instruments import error_left, grain, soft_scene
from pictures import cat, sample
from PIL import Image

from denoise_cli import detect, restore


def frame():
    return soft_scene() * 4 + grain((160, 160), 500, 5)


@pytest.mark.parametrize("name", ["camera", "coffee", "brick", "text"])
def test_a_photograph_has_no_bad_lines(name):
    assert not detect(sample(name), noise="lines").any()


def test_sky_lines_are_no_bad_columns_and_an_offset_column_keeps_its_detail():
    clean = instruments.night_sky(np.random.default_rng(0), 200, 1.4)
    result = restore(clean + np.float32(300) * (np.arange(200) == 20), noise="lines")
    assert np.flatnonzero(result.mask.any(axis=0)).tolist() == [20]
    assert np.abs(result.image - clean)[:, 20].mean() < 3


def test_a_square_line_among_lines_with_shoulders_is_picture_too():
    profile = np.zeros(160)
    profile[20:23] = 9000
    alone = detect(grain((160, 160), 500, 5) + profile, noise="lines")
    for start in (50, 80, 110, 140):
        profile[start : start + 4] = 2000, 9000, 9000, 3000
    assert alone[:, 20:23].all()
    assert not detect(grain((160, 160), 500, 5) + profile, noise="lines").any()


def test_the_clipped_top_of_a_line_is_not_stuck():
    line = 60_000 * np.exp(-((np.arange(100) - 50.5) ** 2) / 6)
    assert not detect(np.minimum(grain((100, 100), 500, 5) + line, 50_000), noise="lines").any()


def test_rows_of_zeros_among_sparse_counts_stay_and_a_stuck_one_goes():
    counts = np.random.default_rng(0).poisson(0.1, (150, 150))
    counts[70, 30:110] = 9
    np.testing.assert_array_equal(detect(counts, noise="lines"), counts == 9)


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
@pytest.mark.parametrize("is_stuck", [True, False])
def test_a_dropout_goes_and_the_rest_of_its_row_stays(turn, is_stuck):
    clean, bad = frame(), np.zeros((160, 160), bool)
    bad[30, 17:60] = bad[71, :90] = bad[120, 95:] = bad[140:142, 40:130] = True
    damaged = np.where(bad, 4000 if is_stuck else clean + 400, clean)
    result = restore(turn(damaged), noise="lines")
    np.testing.assert_array_equal(result.mask, turn(bad))
    assert error_left(turn(damaged), turn(clean), result.image) < 0.02


@pytest.mark.parametrize("end", [60, 100])
def test_a_wire_that_fades_out_is_picture(end):
    wired = frame()
    wired[80] += np.interp(np.arange(160), [end - 15, end + 15], [300, 0])
    assert not detect(wired, noise="lines").any()


def test_a_few_dashes_along_a_row_are_picture():
    dashed = frame()
    dashed[80] += 300 * (np.arange(160) % 60 < 12)
    assert not detect(dashed, noise="lines").any()


def test_a_row_of_zeros_is_not_stuck_where_its_neighbours_hold_many():
    random = np.random.default_rng(0)
    picture = random.integers(50, 200, (150, 150), np.uint8) * (random.random((150, 150)) < 0.6)
    picture[70] = 0
    assert not detect(picture, noise="lines").any()


def test_a_row_of_one_value_goes_even_at_its_neighbours_level():
    damaged = grain((100, 100), 500, 20)
    damaged[50] = 500
    np.testing.assert_array_equal(detect(damaged, noise="lines"), damaged == 500)


def test_the_gaps_in_a_dropout_are_not_darkened():
    clean, bad = frame(), np.zeros((160, 160), bool)
    bad[50, 10:60] = bad[50, 68:150] = True
    np.testing.assert_array_equal(detect(clean + 300 * bad, noise="lines"), bad)


def test_a_stuck_row_is_followed_past_a_column_that_crosses_it():
    damaged = frame()
    damaged[50, 20:120], damaged[:, 30] = 0, 4000
    np.testing.assert_array_equal(detect(damaged, noise="lines"), np.isin(damaged, (0, 4000)))


def test_dead_rows_at_both_borders_go_and_a_wide_margin_stays():
    damaged = frame()
    damaged[[0, -1]] = damaged[:, :9] = 0
    mask = detect(damaged, noise="lines")
    assert mask[[0, -1], 9:].all()
    assert not mask[1:-1].any()


@pytest.mark.parametrize(("floor", "dead_rows"), [(0, 0), (-np.inf, 0), (-np.inf, 130)])
def test_a_column_with_the_wrong_response_goes(floor, dead_rows):
    clean = grain((240, 60), 0, 40) + 9000 + 7000 * np.sin(np.arange(240) / 25)[:, None]
    damaged = clean.copy()
    damaged[:, 25] = np.maximum(2 * clean[:, 25] - 10_000, floor)
    damaged[:dead_rows, 25] = 0
    assert error_left(damaged, clean, restore(damaged, noise="lines").image) < 0.03


@pytest.mark.parametrize(("top", "height"), [(45, 3), (50, 7), (64, 16)])
def test_a_black_band_in_a_jpeg_is_filled_in_every_channel(top, height):
    picture = cat(160).copy()
    picture[top : top + height] = 0
    Image.fromarray(picture).save(file := io.BytesIO(), "JPEG", quality=80)
    mask = detect(np.asarray(Image.open(file)), noise="lines")
    assert mask[top : top + height].all()
    assert mask.sum() <= 1.5 * mask[top : top + height].size


def test_rows_whose_errors_cancel_raise_no_overflow():
    damaged = np.full((100, 120), 100, np.uint8)
    damaged[50:53, 36:60] = np.c_[[140, 20, 140]]
    damaged[51, 60:96] = 103
    assert not detect(damaged, noise="lines")[:50].any()


def test_a_brief_dropout_goes_and_a_drawn_dash_stays():
    damaged, where = np.rint(frame()), np.zeros((160, 160), bool)
    for row in range(10, 150, 13):
        where[row, row : row + 6 + row % 9] = True
    damaged[where] = 2000
    np.testing.assert_array_equal(detect(damaged, noise="lines"), where)
    assert not detect(np.where(where, 0, 255).astype(np.uint8), noise="lines").any()
