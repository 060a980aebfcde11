"""Motion against known shifts and SciPy's resampling, and the order of frames against brute force."""

import numpy as np
import pytest
from clips import pan
from hypothesis import given
from hypothesis import strategies as st
from pictures import page, sample
from scipy import ndimage

from denoise_cli.image import motion
from denoise_cli.image.filters import dilated
from denoise_cli.image.neighbours import Neighbourhood, Still, follows
from denoise_cli.image.time_axis import TimeAxis


def stills(clip):
    return [Still.sound(np.atleast_3d(frame)) for frame in clip]


@pytest.mark.parametrize("velocity", [(0, 0), (0.3, -0.6), (-7.5, 4.25), (12, 21)])
@pytest.mark.parametrize("flicker", [0, 12])
def test_a_shift_is_found_to_a_fraction_of_a_pixel(velocity, flicker):
    first, second = pan(length=2, velocity=velocity, shape=(160, 200)).astype(np.float32)
    moves = motion.estimate(motion.reference(first, np.ones_like(first)), motion.pyramid(second + flicker))
    assert np.median(np.hypot(*(moves[:2, 8:-8, 8:-8] + np.reshape(velocity, (2, 1, 1))))) < 0.2


@given(st.floats(-5, 5), st.floats(-5, 5), st.integers(24, 40), st.integers(24, 40))
def test_compensation_resamples_as_scipy_does(down, across, height, width):
    plane = ndimage.gaussian_filter(sample("camera")[100 : 100 + height, 200 : 200 + width].astype("f4"), 1.5)
    moves = np.ones((3, motion.patches_over(height), motion.patches_over(width)), np.float32)
    moves[0], moves[1] = down, across
    ours, theirs = motion.compensated(plane[None], moves)[0], ndimage.shift(plane, (-down, -across), order=5)
    assert np.abs(ours - theirs)[10:-10, 10:-10].max() < 1


@given(st.integers(0, 80), st.integers(0, 110), st.integers(1, 16))
def test_a_window_is_moved_as_the_whole_frame_is(top, left, side):
    own, other = stills(pan(length=2, velocity=(6.5, -9.25)))
    [neighbour], layer = Neighbourhood(own, [], [other]).nearest(2), (other.image, np.float32)
    window = np.s_[top : top + side, left : left + side]
    whole = neighbour.moved(np.s_[0:96, 0:128], layer)
    np.testing.assert_allclose(neighbour.moved(window, layer), whole[:, *window], atol=1e-3)


def test_neighbours_come_from_both_sides_but_not_from_across_a_cut():
    frames, others = stills(pan(length=7)), stills(pan(corner=(330, 20), velocity=(-3, 40))[::-1] // 2 + 100)
    both = Neighbourhood(frames[3], frames[2::-1], frames[4:]).nearest(4)
    cut = Neighbourhood(frames[3], others[:3], frames[4:]).nearest(4)
    assert ([one.side for one in both], [one.side for one in cut]) == ([-1, 1, -1, 1], [1, 1, 1])


def test_frames_follow_each_other_only_if_motion_explains_them():
    first, second = np.atleast_3d(sample("camera"))[None].repeat(2, axis=0)
    text = page()[..., None]
    assert follows(first[:-9], second[9:])
    assert not follows(first, second.swapaxes(0, 1))
    assert not follows(text, text[::-1, ::-1])


@given(st.lists(st.integers(1, 3), min_size=1, max_size=3), st.integers(0, 2), st.integers(0, 3))
def test_windows_run_along_the_axis_of_time(lengths, axis, reach):
    axis %= len(lengths)
    lengths[axis] += 1
    numbers = np.arange(np.prod(lengths)).reshape(lengths)
    time = TimeAxis.among(lengths, ["T" if number == axis else "Z" for number in range(len(lengths))])
    expected = {
        line[at]: (line[:at][::-1][:reach], line[at + 1 :][:reach])
        for line in np.moveaxis(numbers, axis, -1).reshape(-1, lengths[axis]).tolist()
        for at in range(len(line))
    }
    assert list(time.windows(range(numbers.size), reach)) == [(n, *expected[n]) for n in range(numbers.size)]


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 4))
def test_dilation_is_scipys(height, width, radius):
    plane = np.random.default_rng(0).random((height, width))
    assert np.array_equal(
        dilated(plane, radius), ndimage.maximum_filter(plane, 2 * radius + 1, mode="nearest")
    )
