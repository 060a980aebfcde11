"""The public functions."""

import dataclasses
import doctest
import inspect
import re
import subprocess
import sys

import numpy as np
import pytest
from pictures import SAMPLES, cat, face, sample, save, sensor_frame

import denoise_cli
from denoise_cli import DenoiseError, add_noise, api, detect, psnr, restore
from denoise_cli.detection.table import OPTIONS
from denoise_cli.image import metrics
from denoise_cli.restoration.models.table import MODELS


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "image",
    [
        np.full((1, 1), 255),
        np.zeros((9, 9)),
        np.full((9, 9), 255),
        np.full((9, 9, 3), 77),
        face()[:1],
        face(),
    ],
)
def test_images_without_noise_come_back_as_they_are(image, model):
    result = restore(image.astype(np.uint8), model=model)
    np.testing.assert_array_equal(result.image, image)
    assert (result.iterations, result.converged, result.history) == (0, True, ())


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("shape", [(1, 60), (60, 1), (2, 30), (30, 30)])
def test_a_constant_image_is_restored_exactly(shape, model):
    noisy = add_noise(np.full(shape, 90, np.uint8), 0.3, seed=0)
    assert (restore(noisy, noise="salt-pepper", model=model).image == 90).all()


@pytest.mark.parametrize("shape", [(1, 200), (200, 1)])
def test_noise_is_found_in_one_row_of_a_photograph(shape):
    assert restore(add_noise(sample("camera")[300, :200].reshape(shape), 0.3, seed=0)).noise == "salt-pepper"


def test_pure_noise_ends_with_a_result_or_a_reason():
    noisy = add_noise(face(), 1, seed=0)
    np.testing.assert_array_equal(restore(noisy).image, noisy)
    assert restore(noisy, plain_amf=True).mask.any()
    with pytest.raises(DenoiseError, match="nothing to restore from"):
        restore(noisy, mask=np.ones(noisy.shape))


@pytest.mark.parametrize("noise", ["salt-pepper", "random"])
def test_a_handful_of_samples_is_never_all_noise(noise):
    for length in range(1, 5):
        for bits in np.ndindex(*[2] * length):
            assert not detect(np.array([bits], bool), noise=noise).all()


def test_masked_samples_are_nodata_and_the_mask_comes_back():
    gap = np.zeros((64, 64), bool)
    gap[20:30, 20:30] = gap[::7, ::5] = True
    results = []
    for hidden in (-9999, 30000):
        clean = np.ma.MaskedArray(np.where(gap, hidden, face(64).astype("i2")), gap, fill_value=-9999)
        noisy = add_noise(clean, 0.2, seed=0)
        assert noisy.max() == 255
        results.append(result := restore(noisy))
        assert (result.image.data[gap] == hidden).all()
        assert result.image.fill_value == -9999
        np.testing.assert_array_equal(result.image.mask, gap)
    np.testing.assert_array_equal(*(result.image.filled() for result in results))
    assert np.abs(result.image - face(64)).mean() < 1
    filled = restore(clean, missing="nodata")
    np.testing.assert_array_equal(filled.mask, gap)
    assert not filled.image.mask.any()
    assert filled.image.max() <= 255


def test_the_result_carries_the_commands_advice(cli):
    frame, _ = sensor_frame()
    [record] = cli("restore", save("a.png", frame), "--json").records
    assert record["warnings"] == [restore(frame).advice]
    assert "--noise outliers" in record["warnings"][0]
    assert restore(face()).advice is None


def test_a_range_alone_says_to_add_noise_auto_if_that_would_help(cli):
    jpeg = SAMPLES / "chelsea.noisy.jpg"
    assert "add --noise auto" in cli("restore", jpeg, "-o", "a.png", "--range", 0, 255).err
    assert "warning" not in cli("restore", jpeg, "-o", "a.png", "--range", 0, 255, "--noise", "auto").err
    assert restore(add_noise(face(), 0.3, seed=0), range=(0, 255)).advice is None


def test_alpha_is_never_noise():
    rgba = np.dstack([cat(), add_noise(face(), 0.3, seed=0)])
    result = restore(add_noise(rgba, 0.3, seed=1), reference=rgba)
    np.testing.assert_array_equal(result.image[..., 3], rgba[..., 3])
    assert result.history[-1].psnr == pytest.approx(psnr(cat(), result.image[..., :3]))
    assert detect(rgba, alpha_channel=False)[..., 3].any()


@pytest.mark.parametrize("model", MODELS)
def test_a_mask_repairs_dead_rows_and_columns_in_every_channel(model):
    mask = np.zeros((128, 128), bool)
    mask[40], mask[:, 90:92], mask[0] = True, True, True
    result = restore(np.where(mask[..., None], 7, cat()), mask=mask, model=model)
    np.testing.assert_array_equal(result.mask, np.dstack([mask] * 3))
    assert psnr(cat(), result.image) > 40


def test_a_nan_outside_the_mask_stays_and_does_not_spread():
    image, mask = np.full((9, 9), 0.5), np.zeros((9, 9))
    image[4, 4], image[4, 5], mask[4, 5] = np.nan, 9, 1
    restored = restore(image, mask=mask).image
    assert np.argwhere(restored != 0.5).tolist() == [[4, 4]]


@pytest.mark.parametrize("model", MODELS)
def test_the_history_tells_the_run(model):
    result = restore(add_noise(cat(), 0.5, seed=0), model=model, reference=cat())
    first, last = result.history[0], result.history[-1]
    assert (first.iteration, first.step) == (0, 0)
    assert (last.iteration, last.objective) == (result.iterations, result.objective)
    assert first.psnr + 1 < last.psnr == pytest.approx(psnr(cat(), result.image))
    for before, after in zip(result.history, result.history[1:], strict=False):
        assert after.round != before.round or after.objective < before.objective
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.iterations = 0


@pytest.mark.parametrize("model", MODELS)
def test_hitting_the_cap_is_not_convergence(model):
    result = restore(add_noise(face(), 0.7, seed=0), model=model, max_iter=9)
    assert (result.iterations, result.converged, result.stop_reason) == (9, False, "iteration cap reached")


def test_potential_or_alpha_implies_classic():
    noisy = add_noise(face(32), 0.3, seed=0)
    assert [restore(noisy, **given).model for given in ({}, {"alpha": 5}, {"potential": "power"})] == [
        "edge",
        "classic",
        "classic",
    ]


@pytest.mark.parametrize(
    "options",
    [
        {"model": "edge", "alpha": 3},
        {"potential": "power", "alpha": 3},
        {"alpha": np.nan},
        {"tol": 0},
        {"max_iter": -1},
        {"max_window": 4},
        {"range": (5, 5)},
        {"threshold": 3},
        {"only": "both"},
        {"jobs": 0},
        {"mask": np.ones((3, 3))},
        {"reference": cat()},
    ],
)
def test_bad_options_are_refused(options):
    with pytest.raises(DenoiseError):
        restore(face(), **options)


@pytest.mark.parametrize(
    "image", [np.zeros(5), np.zeros((0, 5)), np.zeros((3, 40, 40)), np.zeros((4, 4), complex), "a.png"]
)
def test_bad_images_are_refused(image):
    with pytest.raises(DenoiseError):
        restore(image)


@pytest.mark.parametrize("module", [api, metrics])
def test_docstring_examples_run(module):
    failed, attempted = doctest.testmod(module)
    assert failed == 0 < attempted


def test_every_public_name_loads():
    assert all(getattr(denoise_cli, name).__name__ == name for name in denoise_cli.__all__)


@pytest.mark.parametrize("name", ["add_noise", "detect", "restore", "psnr", "ssim"])
def test_the_docstring_lists_every_parameter_in_order(name):
    function = getattr(denoise_cli, name)
    parameters, _ = inspect.getdoc(function).split("Parameters\n----------\n")[1].split("Returns\n-------\n")
    listed = ", ".join(re.findall(r"^(\w[\w, ]*) : ", parameters, re.MULTILINE))
    assert listed == ", ".join(inspect.signature(function).parameters)


@pytest.mark.parametrize("function", [detect, restore])
def test_every_detectors_option_is_a_documented_keyword(function):
    assert inspect.signature(function).parameters.keys() >= OPTIONS.keys()
    described = " ".join(re.findall(r"^([\w, ]+) : ", inspect.getdoc(function), re.MULTILINE))
    assert set(re.findall(r"\w+", described)) >= OPTIONS.keys()


def test_a_row_is_all_that_a_new_flag_needs(tmp_path):
    (tmp_path / "with_option.py").write_text("""if True:
        from denoise_cli.detection import table
        from denoise_cli.errors import require_positive
        option = table.OPTIONS["tilt"] = table.Option("tilt", 1.0, "how steep.", "T", require_positive)
        row = table.DETECTORS["lines"]
        table.DETECTORS["lines"] = row._replace(options=(*row.options, option))
        from denoise_cli.cli.main import main
        main()""")

    def said(*words):
        words = [sys.executable, tmp_path / "with_option.py", "detect", *words]
        ran = subprocess.run(words, capture_output=True, text=True)
        return ran.stdout + ran.stderr

    assert re.search(r"Detection:.*--tilt T +For lines: how steep.*Checking", said("--help"), re.DOTALL)
    assert "tilt applies only to noise lines" in said("a.png", "--tilt", "2")
    assert "tilt must be a number above 0" in said("a.png", "--noise", "lines", "--tilt", "-2")
