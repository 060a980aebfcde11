"""The patches model: its kernels against plain statistics, and what it gains."""

import threading

import numpy as np
import pytest
from histories import HISTORIES
from hypothesis import given
from hypothesis import strategies as st
from pictures import cat, face, page, sample
from scipy import linalg

from denoise_cli import add_noise, psnr, restore
from denoise_cli.kernels import compiled, twins
from denoise_cli.kernels.layout import REACH
from denoise_cli.restoration.models import patches
from denoise_cli.restoration.models.patch_tuning import SHAPES, tuning_for
from denoise_cli.restoration.models.table import MODELS
from denoise_cli.restoration.progress import Meter

KERNEL_SETS = [kernels for kernels in (twins, compiled()) if kernels]


def gain(clean, noisy, **options):
    ours, texture = (restore(noisy, model=model, **options).image for model in ("patches", "texture"))
    return psnr(clean, ours) - psnr(clean, texture)


@pytest.mark.parametrize("kernels", KERNEL_SETS)
def test_match_finds_the_patches_that_a_plain_search_does(kernels):
    random = np.random.default_rng(0)
    picture, grades = random.integers(999, size=(50, 90), dtype=np.int16), random.integers(4, size=(50, 90))
    planes = [np.pad(plane, REACH) for plane in (picture, 0 * picture, grades.astype(np.uint8))]
    weights, members, distances = np.float32([4, 3, 2, 1]), np.empty((1, 8), "i4"), np.empty((1, 8), "f4")
    measure = weights, 0.0, np.ones((2 * REACH, 2 * REACH), np.float32)
    kernels.match(*planes, np.ones((5, 5), bool), *measure, np.int32([[40, 9]]), 100, members, distances)
    own = np.s_[40:45, 9:14]
    plain = sorted(
        (
            np.average(abs(picture[y : y + 5, x : x + 5] - picture[own]), weights=weights[grades[own]]),
            100 * y + x,
        )
        for y in range(40 - REACH, 46)
        for x in range(9 + REACH)
    )
    np.testing.assert_allclose(np.c_[distances[0], members[0]], plain[:8], rtol=1e-3, atol=0)
    assert members[0].tolist() == [place for _, place in plain[:8]]


@pytest.mark.parametrize("kernels", KERNEL_SETS)
def test_a_groups_energy_is_the_mahalanobis_distance_of_its_patches_without_their_levels(kernels):
    grid = np.pad(face(40), 2)[None].astype(np.float32)
    corners = np.random.default_rng(0).integers(36, size=(64, 2))
    groups = np.ones((4, 4), bool), np.int32([corners @ [44, 1]]), 8
    fitted, diagonal = (np.empty((1, 16), "f4"), np.empty((1, 16, 16), "f4")), np.zeros_like(grid)
    kernels.fit_groups(grid, *groups, *fitted, diagonal, np.eye(16, dtype="f4"), *np.float32([[5], [2]]), 0.0)

    detail = np.array([face(40)[y : y + 4, x : x + 4].ravel() for y, x in corners]) @ linalg.null_space(
        [[1] * 16]
    )
    offsets = (detail - detail.mean(axis=0))[:8]
    expected = (offsets.T * linalg.solve(np.cov(detail.T, bias=True) + 5 * np.eye(15), offsets.T)).sum()
    assert kernels.score_groups(grid, *groups, *fitted, grid * 0) == pytest.approx(expected, rel=0.01)
    unit = np.zeros_like(grid)
    unit[0, *corners[0] + 3] = 1
    curvature = 2 * kernels.score_groups(unit, *groups, fitted[0][:0], fitted[1], grid * 0)
    assert (diagonal * unit).sum() == pytest.approx(curvature, rel=1e-3)


@given(st.floats(0, 1), st.integers(1, 3))
def test_every_density_has_a_tuning_that_the_smallest_tile_can_serve(density, channels):
    tuning = tuning_for(density, channels)
    rows = SHAPES[tuning.pixels]
    assert rows == rows[::-1]
    assert 0 < tuning.scored <= tuning.members <= (patches.LEAST_SIDE - len(rows) + 1) ** 2
    assert all(
        0 < spacing <= 2 * len(rows) and ridge > 0 for spacing, ridge in zip(*tuning.schedule(), strict=True)
    )


@pytest.mark.parametrize("density", [0.1, 0.5, 0.9])
def test_patches_beats_texture_on_a_set_and_loses_on_none(density):
    images = [face(), cat(96), sample("brick")[:128, :128], sample("text")[:128, :128]]
    gains = [gain(clean, add_noise(clean, density, seed=0)) for clean in images]
    assert np.mean(gains) > 0.2
    assert min(gains) > -0.15


def test_a_repeat_tells_what_no_neighbour_can():
    clean = np.tile(np.random.default_rng(0).integers(40, 200, (9, 11), np.uint8), (11, 9))
    assert gain(clean, add_noise(clean, 0.2, seed=0)) > 10


def test_type_gains():
    clean = page()[:160, :200]
    mask = np.random.default_rng(0).random(clean.shape) < 0.3
    assert gain(clean, clean * ~mask, mask=mask) > 0.5


def test_where_nothing_repeats_the_start_is_kept():
    grain = np.random.default_rng(0).poisson(4, (128, 128)).astype(np.uint8) + 100
    assert gain(grain, add_noise(grain, 0.5, seed=0)) > -0.25


def test_a_speck_in_a_corner_that_no_patch_covers_is_repaired():
    picture = np.full((40, 40), 77, np.uint8)
    picture[0, 0] = 0
    assert (restore(picture, mask=picture == 0, model="patches").image == 77).all()


@pytest.mark.parametrize("history", ["20% random", "10%, enlarged"])
@pytest.mark.parametrize("picture", [face, cat])
def test_soft_targets_gain(picture, history):
    assert gain(*HISTORIES[history](picture(96)), noise="random") > 0


@pytest.mark.parametrize("shape", [(1, 1), (1, 70), (19, 40), (20, 20), (21, 300), (20, 23, 3), (33, 20, 5)])
@pytest.mark.parametrize("density", [0.05, 0.95])
def test_any_shape_of_a_flat_picture_comes_back_flat(shape, density):
    mask = np.random.default_rng(0).random(shape) < density
    mask.flat[0], mask.flat[-1] = True, False
    assert (restore(np.where(mask, 0, 77).astype(np.uint8), mask=mask, model="patches").image == 77).all()


def test_sparse_noise_needs_groups_in_proportion(monkeypatch):
    counts, groups = [], patches.Matcher.groups
    monkeypatch.setattr(patches.Matcher, "groups", lambda *given: counts.append(groups(*given)) or counts[-1])
    flagged = restore(add_noise(face(200), 0.001, seed=0), noise="salt-pepper", model="patches").mask.sum()
    assert 0 < max(len(members) for members, _ in counts) < 5 * flagged


def test_the_matrices_of_a_tile_keep_within_their_limit(monkeypatch):
    sizes, energy, clean = [], patches.PatchEnergy, face(96)
    monkeypatch.setattr(patches, "PatchEnergy", lambda *parts: sizes.append(parts[3].size) or energy(*parts))
    monkeypatch.setattr(patches, "MOST_VALUES", 150_000)
    assert gain(clean, add_noise(clean, 0.5, seed=0)) > 0
    assert 75_000 < max(sizes) <= 150_000


def test_a_lone_speck_is_repaired_from_the_repeats_around_it():
    clean = np.tile(np.random.default_rng(0).integers(40, 200, (6, 7), np.uint8), (20, 20))
    mask = np.zeros(clean.shape, bool)
    mask[60, 70] = True
    assert abs(int(restore(clean * ~mask, mask=mask, model="patches").image[60, 70]) - int(clean[60, 70])) < 3


def test_the_log_keeps_ten_or_more_rounds_in_order():
    history = restore(add_noise(face(48), 0.88, seed=0), model="patches").history
    numbers = [int(line.round.split()[1]) for line in history if line.round.startswith("patches")]
    assert numbers == sorted(numbers)
    assert numbers[-1] >= 10


def test_one_tile_reports_progress_as_it_goes():
    seen = []
    restore(add_noise(face(64), 0.5, seed=0), model="patches", progress=lambda *counts: seen.append(counts))
    done, parts = zip(*seen, strict=True)
    assert len(done) > 5
    assert list(done) == sorted(set(done))
    assert set(parts) == {done[-1]}


def test_an_interruption_does_not_wait_for_the_tiles_in_hand(monkeypatch):
    monkeypatch.setitem(MODELS, "patches", MODELS["patches"]._replace(tile=100))
    fitted, interrupted, groups = [], threading.Event(), patches.Matcher.groups

    def first_tile_fails(matcher, canvas, corners):
        # Only the first tile holds this much noise.
        if canvas.index.size > 6000:
            raise KeyboardInterrupt
        assert interrupted.wait(60)
        fitted.append(corners)
        return groups(matcher, canvas, corners)

    abandon = Meter.abandon
    monkeypatch.setattr(Meter, "abandon", lambda meter: (abandon(meter), interrupted.set()))
    monkeypatch.setattr(patches.Matcher, "groups", first_tile_fails)
    mask = np.random.default_rng(0).random((100, 200)) < np.repeat([0.7, 0.3], 100)
    with pytest.raises(KeyboardInterrupt):
        restore(sample("camera")[:100, :200], mask=mask, model="patches", jobs=2)
    assert len(fitted) < tuning_for(0.5, 1).rounds
