"""The C kernels against their twins, against independent definitions, and against bad arguments."""

import math
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import ROOT, face
from scipy import ndimage

import denoise_cli
from denoise_cli.kernels import compiled, twins
from denoise_cli.kernels.layout import (
    BINS,
    GRADES,
    HISTOGRAMS,
    MOTION_MARGIN,
    REACH,
    STEERED,
    pairs,
)

native = compiled()
needs_c = pytest.mark.skipif(native is None, reason="the C kernels are not in use")
KERNEL_SETS = [twins] + [native] * (native is not None)
ROUNDED_TO_16_BITS = {"convolve": 1e-2, "project": 5e-4}
"""The largest error of these layers, as a share of their largest output."""
sides, seeds = st.integers(1, 80), st.integers(0, 999)


def group_arguments(name, height, width, seed):
    random, side, channels = np.random.default_rng(seed), 3 + seed % 6, 1 + seed // 6 % 3
    shape = np.hypot(*np.indices((side, side)) - (side - 1) / 2) < side / 2 + seed % 5 / 5
    height, width = height + 7, width + 7
    rows, columns, groups, count = height + side - 1, width + side - 1, 1 + seed % 40, 8 * (1 + seed % 7)
    corners = random.integers((height, width), size=(groups, count, 2), dtype=np.int32)
    if name == "match":
        size, spread = (rows + 2 * REACH, columns + 2 * REACH), (1, 3, 500)[seed // 2 % 3]
        return [
            *random.integers(spread, size=(2, *size), dtype=np.int16),
            random.integers(1 + seed % GRADES, size=size, dtype=np.uint8),
            shape,
            0.1 + random.random(GRADES, "f4"),
            seed % 4 / 3,
            1 + random.random((2 * REACH, 2 * REACH), "f4"),
            corners[:, 0].copy(),
            columns + 4,
            np.zeros((groups, count), np.int32),
            np.zeros((groups, count), np.float32),
        ]
    size, grid = (
        -(-channels * shape.sum() // 8) * 8,
        20 * random.random((channels, rows + 4, columns + 4), "f4"),
    )
    shared = [grid, shape, corners @ np.int32([columns + 4, 1]), min(count, 8 + seed % 2 * 8)]
    shared += [np.ones((groups, size), "f4"), np.ones((groups, size, size), "f4"), np.ones_like(grid)]
    prior = [np.eye(size, dtype="f4") + 0.1, *(3 + 9 * random.random((2, groups), "f4")), 0.3]
    if name == "fit_groups":
        return shared + prior
    twins.fit_groups(*shared, *prior)
    shared[4] = shared[4][: groups * (seed % 4 > 0)]
    return shared


def motion_arguments(name, height, width, seed):
    random, margins = np.random.default_rng(seed), 2 * MOTION_MARGIN
    planes = ndimage.gaussian_filter(
        999 * random.random((3, height + margins, width + margins), "f4"), (1, 2, 2)
    )
    moves = (random.normal(size=(3, (height + 7) // 4, (width + 7) // 4)) * (1, 30)[seed % 2]).astype("f4")
    if name == "compensate":
        moves[2] = abs(moves[2]) + 0.1
        return [planes, moves, random.random((1 + seed % 9, 6), "f4"), np.zeros((3, height, width), "f4")]
    others = random.integers(-3, 4, (seed % 5, 2), np.int32)
    weights = random.random(planes[0].shape, "f4")
    return [planes[0], weights, planes[1], moves, others, 0.9, 1.0, 0.15, 0.5, seed % 4, moves.copy()]


def arguments(name, height, width, seed):
    """Valid arguments for a kernel."""
    random = np.random.default_rng(seed)
    channels, directions, real = 1 + seed % 3, (6, 8)[seed % 2], (np.float32, np.float64)[seed // 2 % 2]
    count, cells = height * width, ((height + 1) // 2, (width + 1) // 2)

    def values(*shape, dtype=np.float32):
        return random.random(shape).astype(dtype)

    def levels(*shape):
        return random.choice([0, 255, *random.integers(1, 255, 1 + seed % 5)], shape).astype(np.uint8)

    def indices(limit, *shape):
        return random.integers(limit, size=shape, dtype=np.int32)

    grid = 255 * values(channels, height + 4, width + 4)
    moments = [
        values(STEERED[directions] + 1, *cells),
        values(len(pairs(directions)) + 1, (cells[0] + 1) // 2, (cells[1] + 1) // 2),
        values(len(pairs(channels)) * (channels > 1), *cells),
    ]
    reach, vectors = 1 + seed % 6, [values(count, dtype=real) for _ in range(3)]
    blocks = [
        values(height, width),
        indices(height, 24),
        indices(width, 44),
        values(16, 16),
        values(3, BINS, 8),
    ]
    layout = [
        random.permutation(grid.size)[:count].astype(np.int32),
        values(count),
        values(channels, channels),
    ]
    if name == "steer":
        twins.moments(grid, values(height, width) + 0.1, 0.5, *moments)
    shrink, grow = ((1, 1), (2, 1), (1, 2))[seed % 3]
    potential = (("sqrt", 100.0), ("huber", 10.0), ("power", 1.3))[seed % 3]
    steps = np.uint16([*np.sort(random.integers(0, 40, 6)), 2, 9, 8])
    if name in ("match", "fit_groups", "score_groups"):
        return group_arguments(name, height, width, seed)
    if name in ("compensate", "track"):
        return motion_arguments(name, height, width, seed)
    return {
        "advance": [*values(2, count), 0.7, *values(4, count)],
        "amf": [levels(height + 2 * reach, width + 2 * reach).astype(np.float32), values(height, width)],
        "block_power": blocks,
        "blur": [values(channels, height, width), values(reach)],
        "classic": [99 * values(2 * count, dtype=real), indices(2 * count, 4, count), *potential, vectors[0]],
        "combine": [0.3, vectors[0], -2.0, *vectors[1:]],
        "contexts": [
            levels(height, width),
            levels(channels - 1, height, width),
            reach,
            steps,
            np.zeros((height, width), np.uint16),
        ],
        "convolve": [
            values(2, height, width, 8 * channels),
            values(3, 3, 8 * channels, 32) - 0.5,
            values(32),
            seed % 2,
            values(2, height, width, 32),
        ],
        "correlate": [
            values(2, height, width, 8 * channels),
            values(2, height, width, 32) - 0.5,
            values(3, 3, 8 * channels, 32),
        ],
        "project": [
            values(2, shrink * height, shrink * width, 1 + seed % 37),
            values((1 + seed % 37) * shrink**2, 16 * grow**2),
            values(16 * grow**2),
            seed % 5 > 1,
            values(2, grow * height, grow * width, 16),
        ],
        "dot": vectors[:2],
        "edge": [
            grid,
            values((2, directions)[seed % 5 > 0], *cells),
            values(channels**2, *cells),
            grid.copy(),
        ],
        "gather": [*layout, count // 4, values(count), grid],
        "histograms": [
            *(levels(2, height + 10, width + 10) / np.float32(1 + seed % 3 * 9)),
            0.0,
            255 / (1 + seed % 3 * 9),
            0.5,
            np.ones(
                (-(-height // 16), -(-width // 16), sum(map(math.prod, HISTOGRAMS.values()))), np.float32
            ),
        ],
        "impulse_estimates": [
            60 * values(height + 2, width + 3, 16) ** 3 - 25,
            255 * values(3, channels + 1, height + 2, width + 3),
            seed % 3,
            seed % 4,
            values(2 * channels + 1, height, width),
        ],
        "impulse_features": [
            levels(3, channels, height + 1, width + 1).astype(np.float32),
            values(reach),
            values(height + 1, width + 1, 8 * channels),
        ],
        "moments": [grid, values(height, width), 0.5, *moments],
        "products": vectors,
        "pull": [*layout[:2], values(count * (seed % 2)), grid, values(*grid.shape)],
        "rank": [
            values(height + 4, width + 4),
            values(5, 5) < 2 - seed % 2 * 1.3,
            1,
            values(2, height, width),
        ],
        "scatter": [*layout, count // 4, values(count), grid],
        "smooth": [grid, np.pad(values(channels, height, width) < 0.5, ((0, 0), (2, 2), (2, 2))), 3.0],
        "steer": [*moments[:2], 20.0, 0.5, 0.2, 2.0, values(directions, *cells), values(*cells)],
        "tally": [indices(9, count).astype(np.uint16), levels(count), indices(5, 9, 2)],
        "texture": [*blocks, values(height, width)],
        "turn": [vectors[0], 0.4, *vectors[1:]],
    }[name]


@needs_c
@pytest.mark.parametrize("name", twins.__all__)
@given(sides, sides, seeds)
def test_c_matches_its_twin(name, height, width, seed):
    ours, theirs = arguments(name, height, width, seed), arguments(name, height, width, seed)
    answers = getattr(native, name)(*ours), getattr(twins, name)(*theirs)
    if answers[1] is not None:
        np.testing.assert_allclose(*answers, rtol=2e-3, atol=1e-2)
    if name == "edge":
        ours[-1], theirs[-1] = ours[-1][:, 2:-2, 2:-2], theirs[-1][:, 2:-2, 2:-2]
    for a, b in zip(ours, theirs, strict=True):
        if isinstance(a, np.ndarray) and a.size:
            exact = a.dtype.kind != "f" or name in ("amf", "histograms", "rank")
            share = 0 if exact else ROUNDED_TO_16_BITS.get(name, 1e-4)
            np.testing.assert_allclose(a, b, rtol=0, atol=share * max(np.abs(b).max(), 10))


@needs_c
@pytest.mark.parametrize("name", ["contexts", "moments", "steer"])
@pytest.mark.parametrize("width", [127, 128, 129, 130, 261])
def test_c_matches_its_twin_where_strips_meet(name, width):
    for seed in range(6):
        test_c_matches_its_twin.hypothesis.inner_test(name, 5 + seed, width, seed)


@needs_c
@pytest.mark.parametrize("name", twins.__all__)
@given(sides, sides, seeds)
def test_every_instruction_set_gives_the_same_bits(name, height, width, seed):
    def outcome(kernels):
        call = arguments(name, height, width, seed)
        answer = getattr(kernels, name)(*call)
        return answer, [array.tobytes() for array in call if isinstance(array, np.ndarray)]

    *narrower, widest = native.instruction_sets.values()
    if not narrower:
        pytest.skip("this processor has one instruction set")
    expected = outcome(widest)
    for kernels in narrower:
        assert outcome(kernels) == expected, kernels.__name__


@needs_c
def test_the_instruction_sets_are_those_that_numpy_finds():
    found = np._core._multiarray_umath.__cpu_features__
    expected = ["baseline"] + ["AVX2"] * found["AVX2"] + ["AVX-512"] * found["AVX512_SKX"]
    assert list(native.instruction_sets) == expected


def spoiled(array):
    yield array.astype(np.int8)
    yield array[None]
    yield np.repeat(array, 2, axis=-1)[..., ::2]
    yield array.astype(array.dtype.newbyteorder()) if array.itemsize > 1 else None
    yield None
    yield "text"


@needs_c
@pytest.mark.parametrize("name", twins.__all__)
def test_c_refuses_the_wrong_type_or_layout(name):
    good = arguments(name, 9, 12, 1)
    for place, array in enumerate(good):
        for bad in spoiled(array) if isinstance(array, np.ndarray) else ():
            with pytest.raises((ValueError, TypeError, BufferError)):
                getattr(native, name)(*good[:place], bad, *good[place + 1 :])


@needs_c
@pytest.mark.parametrize("name", twins.__all__)
def test_c_survives_any_size_and_any_content(name):
    refused = 0
    for place, value in enumerate(arguments(name, 9, 12, 1)):
        if isinstance(value, np.ndarray):
            cuts = [
                (slice(None),) * axis + (slice(stop),) for axis in range(value.ndim) for stop in (0, 1, -1)
            ]
            fills = (np.nan, np.inf) if value.dtype.kind == "f" else (-1, 2**30)
            others = [value[cut].copy() for cut in cuts] + [
                np.full(value.shape, x).astype(value.dtype) for x in fills
            ]
        else:
            others = [-1, 0, 2**62, -(2**62)] if isinstance(value, int) else []
        for other in others:
            call = arguments(name, 9, 12, 1)
            call[place] = other
            try:
                getattr(native, name)(*call)
            except ValueError:
                refused += 1
    assert refused


def brute_force_amf(image, largest):
    reach = largest // 2
    padded, out = np.pad(image, reach, "symmetric"), image.copy()
    for y, x in np.argwhere((image == 0) | (image == 255)):
        for radius in range(1, reach + 1):
            window = padded[
                y + reach - radius : y + reach + radius + 1, x + reach - radius : x + reach + radius + 1
            ]
            out[y, x] = np.median(window)
            if window.min() < out[y, x] < window.max():
                break
    return out


@pytest.mark.parametrize("kernels", KERNEL_SETS)
@given(
    st.integers(1, 14),
    st.integers(1, 14),
    st.sampled_from([3, 5, 11]),
    st.floats(0, 1),
    st.integers(1, 99),
    seeds,
)
def test_amf_matches_brute_force(kernels, height, width, largest, density, greys, seed):
    clean = np.random.default_rng(seed).integers(100, 100 + greys, (height, width), np.uint8)
    image = denoise_cli.add_noise(clean, density, seed=seed, salt_ratio=seed % 3 / 2).astype(np.float32)
    out = np.empty_like(image)
    kernels.amf(np.pad(image, largest // 2, "symmetric"), out)
    np.testing.assert_array_equal(out, brute_force_amf(image, largest))


def test_plain_amf_flags_what_the_filter_changes():
    noisy = denoise_cli.add_noise(face(40), 0.8, seed=0)
    expected = brute_force_amf(noisy, 7) != noisy
    np.testing.assert_array_equal(denoise_cli.detect(noisy, plain_amf=True, max_window=7), expected)


@pytest.mark.parametrize("kernels", KERNEL_SETS)
def test_blur_and_rank_match_scipy(kernels):
    image = face(37).astype(np.float32)
    blurred, median = image[None].copy(), np.empty((1, 33, 33), np.float32)
    kernels.blur(blurred, np.float32([3, 2, 1]))
    kernels.rank(image, np.ones((5, 5), bool), 12, median)
    weights = np.outer([1, 2, 3, 2, 1], [1, 2, 3, 2, 1])
    np.testing.assert_allclose(blurred[0], ndimage.convolve(image, weights, mode="constant"))
    np.testing.assert_array_equal(median[0], ndimage.median_filter(image, 5)[2:-2, 2:-2])


@needs_c
def test_the_twins_restore_as_the_c_kernels_do():
    script = """if True:
        import denoise_cli, pictures
        from denoise_cli.kernels.active import kernels
        print(kernels.__name__)
        for clean in pictures.face(64), pictures.cat(48), pictures.page()[:80]:
            for model in "edge", "texture", "patches", "classic":
                result = denoise_cli.restore(denoise_cli.add_noise(clean, 0.4, seed=0), model=model)
                print(denoise_cli.psnr(clean, result.image))
            noisy = denoise_cli.add_noise(clean, 0.1, kind="random", seed=0)
            print(denoise_cli.psnr(clean, denoise_cli.restore(noisy, noise="random").image))"""
    printed = {}
    for choice in ("numpy", "c"):
        environment = os.environ | {"DENOISE_KERNELS": choice, "PYTHONPATH": str(ROOT / "tests")}
        name, *scores = subprocess.check_output(
            [sys.executable, "-c", script], env=environment, text=True
        ).split()
        printed[name.rsplit(".", 1)[1]] = np.array(scores, float)
    np.testing.assert_allclose(printed["twins"], printed["_native"], atol=0.05)


@pytest.mark.parametrize("kernels", KERNEL_SETS)
def test_convolve_matches_scipy(kernels):
    x, taps, bias, _, out = arguments("convolve", 11, 50, 0)
    kernels.convolve(x, taps, bias, False, out)
    planes = [ndimage.correlate(x[1], taps[..., k], mode="constant")[..., 4] + bias[k] for k in range(32)]
    np.testing.assert_allclose(
        out[1], np.maximum(np.dstack(planes), 0), atol=1e-4 if kernels is twins else 0.05
    )
    assert np.std(out[1] - np.maximum(np.dstack(planes), 0)) < 3e-3 * out[1].std()


@pytest.mark.parametrize("kernels", KERNEL_SETS)
def test_correlate_is_the_gradient_of_convolve(kernels):
    x, error, gradient = arguments("correlate", 11, 14, 1)
    change, sums = np.random.default_rng(0).normal(size=gradient.shape), np.zeros(error.shape)
    kernels.correlate(x, error, gradient)
    twins.convolve(x, change, np.zeros(32), True, sums)
    assert np.vdot(gradient, change) == pytest.approx(np.vdot(error, sums), rel=1e-3)


@needs_c
@pytest.mark.parametrize("name", ROUNDED_TO_16_BITS)
def test_a_far_sample_costs_a_layer_no_precision_elsewhere(name):
    plain, spiked = arguments(name, 9, 40, 0), arguments(name, 9, 40, 0)
    spiked[0][:, :, 0] = 1e9
    for call in (plain, spiked):
        getattr(native, name)(*call)
    np.testing.assert_array_equal(plain[-1][:, :, 8:], spiked[-1][:, :, 8:])


@needs_c
@pytest.mark.parametrize("depth", [1, 2, 3, 1024])
def test_the_largest_sums_do_not_overflow(depth):
    x, weights = np.full((1, 1, 7, depth), -3, "f4"), np.tile(np.float32([5, -5]), (depth, 8))
    native.project(x, weights, np.zeros(16, "f4"), False, out := np.empty((1, 1, 7, 16), "f4"))
    np.testing.assert_allclose(out, x @ weights, rtol=1e-2)
