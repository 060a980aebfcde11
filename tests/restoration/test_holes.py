"""A wide fill stays within the values around it, and takes one side of a step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from instruments import grain
from scipy import ndimage

from denoise_cli import restore
from denoise_cli.restoration.holes import hole_limits


@settings(max_examples=10)
@given(st.integers(0, 999), st.integers(3, 25), st.sampled_from(["edge", "texture"]))
def test_a_gap_across_sharp_ridges_does_not_ring(seed, width, model):
    random, (rows, columns) = np.random.default_rng(seed), np.indices((70, 90))
    ridges = 5000 * np.exp(-(((columns + random.uniform(-2, 2) * rows) % 30 - 15) ** 2) / 2)
    frame = random.normal(1000, 10, rows.shape) + ridges * random.lognormal(0, 0.5, rows.shape)
    frame[0, 0], gap = 0, (rows >= 20) & (rows < 20 + width)
    around = frame[ndimage.maximum_filter(gap, 7) & ~gap]
    fill = restore(frame, mask=gap, model=model).image[gap]
    assert around.min() - 0.01 <= fill.min() <= fill.max() <= around.max() + 0.01


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_shadow_between_two_surfaces_lies_on_one_of_them(turn):
    depth = np.uint16(grain((80, 80), 900, 3) + 2 * np.arange(80) + 1500 * (np.arange(80) > 40))
    depth[10:70, 33:45] = 0
    fill = restore(turn(depth), missing=0).image[turn(depth == 0)]
    assert not ((fill > 1050) & (fill < 2400)).any()


def test_a_hole_in_a_steep_slope_is_still_a_slope():
    slope = grain((80, 80), 0, 1) + 40 * np.arange(80)
    hole = np.zeros((80, 80), bool)
    hole[10:70, 33:45] = True
    assert abs(restore(slope, mask=hole).image - slope).max() < 40


def test_dense_noise_has_no_holes_to_limit():
    lost = np.random.default_rng(0).random((1, 60, 60)) < 0.9
    assert ndimage.binary_erosion(lost[0], np.ones((3, 3))).any()
    assert hole_limits(np.float32(grain(lost.shape)), lost) is None


def test_an_open_margin_gets_no_streaks():
    frame = np.float32(1000 + 500 * (np.arange(96) // 12 % 2) + grain((96, 96), 0, 1))
    frame[:60] = 0
    assert abs(np.diff(restore(frame, missing=0).image[0])).max() < 250
