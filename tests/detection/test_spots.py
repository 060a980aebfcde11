"""`outliers --size` takes dust and specks, and spares type."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from instruments import grain
from PIL import Image, ImageDraw, ImageFont
from scipy import ndimage

from denoise_cli import detect, restore
from denoise_cli.image.components import thicknesses

SPOTS = np.s_[12::24, 12::24]
LINES = [
    "Mix 3 jars; sift it, stir it.",
    "Is it in? It is: join in!",
    "Index . . . . . . . . . . 7",
    "     4            9",
]


def page(height, spacing=2.4):
    """The page, and the rows that lie midway between its lines."""
    pitch = int(spacing * height)
    sheet = Image.new("L", (15 * height, 9 * pitch), 255)
    for number, line in enumerate(2 * LINES):
        ImageDraw.Draw(sheet).text((6, 4 + number * pitch), line, 0, ImageFont.load_default(height))
    return np.array(sheet), 4 + pitch * np.arange(8) + (pitch + int(1.2 * height)) // 2


@pytest.mark.parametrize("size", [3, 5, 9, 25])
@pytest.mark.parametrize("height", [12, 18, 30])
def test_type_keeps_its_dots_and_the_specks_between_the_lines_go(height, size):
    clean, between = page(height)
    damaged = clean.copy()
    for number, row in enumerate(between):
        for column in range(9 + 3 * number, clean.shape[1] - 5, 31):
            damaged[row : row + 1 + column % 2, column : column + 1 + column % 2] = 0
    restored = restore(damaged, noise="outliers", size=size).image
    assert (restored[clean < 128] > 128).mean() < 0.002
    assert (restored[damaged != clean] > 200).mean() > 0.95


@pytest.mark.parametrize("turn", [np.transpose, np.invert])
def test_type_is_spared_on_its_side_and_in_white(turn):
    clean = turn(page(14)[0])
    assert (abs(restore(clean, noise="outliers", size=9).image - clean.astype(int)) > 100).sum() < 5


def with_a_word(letters=6):
    """Upright strokes in rows 40 to 49. The last ends at column 59."""
    sheet = np.full((100, 100), 230, np.uint8)
    for right in range(60, 60 - 5 * letters, -5):
        sheet[40:50, right - 2 : right] = 20
    return sheet


@pytest.mark.parametrize(
    ("mark", "stays"),
    [
        pytest.param(np.s_[37, 58], True, id="a fine accent"),
        pytest.param(np.s_[33:36, 57:60], True, id="a dot"),
        pytest.param(np.s_[46:50, 66:70], True, id="a full stop after a space"),
        pytest.param(np.s_[28:33, 55:60], False, id="a blot between the lines"),
        pytest.param(np.s_[70:73, 30:42:3], False, id="thin specks side by side"),
    ],
)
def test_a_mark_belongs_to_type_by_its_size_and_its_distance(mark, stays):
    sheet = with_a_word()
    sheet[mark] = 20
    assert (detect(sheet, noise="outliers", size=9)[mark] != stays).all()


def test_a_speck_beside_a_letter_does_not_shelter_the_next():
    sheet = with_a_word()
    sheet[[37, 34], 58] = 20
    assert np.argwhere(detect(sheet, noise="outliers", size=5)).tolist() == [[34, 58]]


def test_blurred_type_keeps_its_soft_edges():
    sheet = np.float32(with_a_word())
    sheet[33:36, 57:60] = 20
    assert not detect(
        ndimage.gaussian_filter(sheet, 1) + grain(sheet.shape, 0, 1), noise="outliers", size=9
    ).any()


@pytest.mark.parametrize(("letters", "scattered", "stays"), [(3, 0, True), (3, 12, False), (6, 24, True)])
def test_among_scattered_fibres_it_takes_a_longer_row_to_make_a_word(letters, scattered, stays):
    fibres = np.full((100, 500), 230, np.uint8)
    for number in range(scattered):
        fibres[10 + 30 * (number % 3) :, 20 + 19 * number :][:10, :2] = 20
    mask = detect(np.hstack([with_a_word(letters), fibres]), noise="outliers", size=11)
    assert (mask[40:50, 58:60] != stays).all()


def test_specks_go_from_a_dense_bilevel_page():
    clean = page(12, 1.8)[0] > 128
    damaged = np.pad(clean, ((0, 20), (0, 0)), constant_values=True)
    damaged[-8, 5::23] = False
    assert restore(damaged, noise="outliers", size=3).image[-20:].all()


def test_faint_specks_on_flat_paper_are_not_taken_for_its_grain():
    paper = np.full((100, 100), 200, np.uint8)
    paper[SPOTS] = 160
    np.testing.assert_array_equal(detect(paper, noise="outliers", size=3), paper == 160)


def test_a_halftone_screen_is_no_dust():
    screen = np.full((120, 120), 255, np.uint8)
    screen[20:100:7, 20:100:7] = 0
    screen = ndimage.minimum_filter(screen, 2)
    damaged = screen.copy()
    damaged[108:110, 50:52] = 0
    np.testing.assert_array_equal(restore(damaged, noise="outliers", size=5).image, screen)


def test_dust_that_touches_goes_and_a_dash_as_long_stays():
    rows, columns = np.indices((100, 100)) % 50
    dust = (np.hypot(rows - 20, columns - 20) < 3.2) | (np.hypot(rows - 23, columns - 25) < 3.2)
    clean = grain((100, 100))
    clean[45:50, 42:55] += 100
    mask = detect(clean + 100 * dust, noise="outliers", size=7)
    assert mask[dust].all()
    assert not mask[45:50, 42:55].any()


@pytest.mark.parametrize("half_axes", [(4.2, 4.2), (20, 2)])
def test_a_wider_disc_and_a_slanted_stroke_are_no_clumps(half_axes):
    rows, columns = np.indices((80, 80)) - 40.5
    thing = np.hypot((rows + columns) / half_axes[0], (rows - columns) / half_axes[1]) < 2**0.5
    assert not detect(grain((80, 80)) + 100 * thing, noise="outliers", size=7).any()


def test_clumps_of_film_grain_are_not_type_that_shelters_dust():
    clumps = ndimage.gaussian_filter(grain((200, 200), 0), 2)
    dust = np.zeros((200, 200), bool)
    dust[SPOTS] = True
    dust = ndimage.maximum_filter(dust, 3)
    assert detect(100 + 5 * clumps / clumps.std() + 80 * dust, noise="outliers", size=5)[dust].all()


def test_bare_paper_under_uneven_light_is_not_white_type():
    clean, between = page(12, 1.6)
    sheet = np.uint8(ndimage.gaussian_filter(0.8 * clean, 0.5) * np.linspace(0.9, 1.1, clean.shape[1]))
    sheet[specks := np.s_[between, 9::31]] = 0
    assert detect(sheet, noise="outliers", size=5)[specks].mean() > 0.9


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


@pytest.mark.parametrize("skirt", [0, 0.04])
def test_a_line_beside_a_spot_is_not_its_skirt(skirt):
    spots = np.zeros((240, 60))
    spots[12::24, 30] = 200
    frame = grain(spots.shape) + ndimage.convolve(spots, [[0, skirt, 0], [skirt, 1, skirt], [0, skirt, 0]])
    frame[:, 28] += 60
    mask = detect(frame, noise="outliers", size=3)
    assert mask[spots > 0].mean() > 0.7
    assert mask[:, 28].sum() <= 2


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


def test_the_least_float_raises_no_overflow():
    frame = np.float32(grain((60, 60, 3)))
    frame[SPOTS] = np.finfo(np.float32).min
    assert detect(frame, noise="outliers", size=3)[SPOTS].all()


def test_blobs_on_a_slope_are_not_taken_for_type():
    random = np.random.default_rng(0)
    disparity, blobs = grain((200, 200), 300, 2) + 2 * np.arange(200)[:, None], np.zeros((200, 200), bool)
    for top, left, high, wide in random.integers((2, 2, 1, 1), (190, 190, 6, 6), (50, 4)):
        blobs[top : top + high, left : left + wide] = True
    assert detect(disparity + 400 * blobs, noise="outliers", size=7)[blobs].mean() > 0.9
