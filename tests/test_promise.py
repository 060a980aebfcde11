"""A sample that is not flagged comes out bit for bit, whatever the options."""

import re
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
import tifffile
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pictures import cat, face, load, save
from PIL import Image

from denoise_cli import DenoiseError, add_noise, detect, restore
from denoise_cli.detection.table import COMPARERS, DETECTORS
from denoise_cli.image.repairs import Repairs
from denoise_cli.restoration import atlas, inpaint
from denoise_cli.restoration.models.table import MODELS

TYPES = ["?", "u1", "i1", "u2", ">u2", "i2", "u4", "i4", "i8", "u8", "f2", "f4", "f8"]
KEEP, MISSING, NODATA = 61, 60, 59
EXTRAS = ["grain", "mask", "keep", "missing", "nodata", "nan", "fortran", "bayer", "grey"]
TILED, ATLAS = (40, 20_000), (150, 170)


def case(size, channels, dtype, density, extras):
    """An image whose special values lie in the very pixels that are noisy, and the options for it."""
    random, shape = np.random.default_rng(0), (*size, *channels)
    rows, columns = np.indices(shape)[:2]
    clean = 60 + 25 * np.sin(rows / 7) * np.cos(columns / 9) + random.normal(0, 1, shape)
    noisy = add_noise(clean.astype(dtype) if dtype != "?" else clean > 60, density, seed=1)
    planes, hit = np.atleast_3d(noisy), np.atleast_3d(noisy != clean.astype(dtype)).any(axis=2)
    options = {"bayer": "bayer" in extras and planes.shape[2] == 1}
    for name, value in (("keep", KEEP), ("missing", MISSING), ("nodata", NODATA), ("nan", np.nan)):
        if name in extras and (name != "nan" or noisy.dtype.kind == "f"):
            where = (hit | (random.random(size) < 0.0005)) & (random.random(size) < 0.3)
            planes[planes == value] += planes.dtype.type(5)
            planes[where, random.integers(planes.shape[2])] = value
            options |= {name: value} if name in ("keep", "missing") else {}
    if "grey" in extras:
        planes[:] = planes[..., :1]
    if "mask" in extras:
        options["mask"] = hit & (random.random(size) < 0.8)
    noisy = np.asfortranarray(noisy) if "fortran" in extras else noisy
    noisy.flags.writeable = False
    return noisy, options


@settings(max_examples=3 * settings().max_examples)
@given(
    st.one_of(st.tuples(st.integers(1, 24), st.integers(1, 24)), st.just(ATLAS)),
    st.sampled_from([(), (1,), (2,), (3,), (4,), (5,)]),
    st.sampled_from(TYPES),
    st.sampled_from(list(MODELS)),
    st.sampled_from([*(name for name in DETECTORS if name not in COMPARERS), "outliers,lines"]),
    st.one_of(st.just(0.0005), st.floats(0, 0.9)),
    st.sets(st.sampled_from(EXTRAS)),
    st.booleans(),
)
@example(ATLAS, (3,), "i2", "edge", "outliers", 0.0005, {"keep"}, False)
@example(ATLAS, (3,), "f4", "edge", "auto", 0.0005, {"mask", "nan"}, False)
@example(TILED, (), "u1", "edge", "salt-pepper", 0.0005, {"keep", "missing", "nodata"}, False)
def test_unflagged_samples_come_out_bit_for_bit(size, channels, dtype, model, noise, density, extras, tiles):
    noisy, options = case(size, channels, dtype, density, extras)
    options |= {} if "mask" in options else {"noise": noise}
    if options.get("noise") == "infrared":
        options["infrared"] = np.random.default_rng(0).choice([230, 231, 40], size, p=[0.5, 0.48, 0.02])
    nodata = (noisy == NODATA) & ("nodata" in extras)
    image = np.ma.MaskedArray(noisy, nodata) if "nodata" in extras else noisy
    row = MODELS[model]._replace(tile=64) if tiles else MODELS[model]
    try:
        with mock.patch.dict(MODELS, {model: row}):
            result = restore(image, model=model, max_iter=3, grain="grain" in extras or None, **options)
    except DenoiseError as error:
        assert re.search("nothing to restore from|infrared plane", str(error))  # noqa: PT017
        return
    restored, mask = np.asarray(result.image), result.mask
    assert (restored.shape, restored.dtype, mask.shape) == (noisy.shape, noisy.dtype, noisy.shape)
    assert restored[~mask].tobytes() == noisy[~mask].tobytes()
    assert np.isfinite(restored[mask]).all()
    assert not (mask & nodata).any()
    np.testing.assert_array_equal(np.ma.getmaskarray(result.image), nodata)
    if dtype != "?":
        assert not (mask & (noisy == options.get("keep", np.nan))).any()
        assert not np.isin(restored[mask], [options.get(name, np.nan) for name in ("keep", "missing")]).any()
    if "mask" not in options:
        np.testing.assert_array_equal(mask, detect(image, **options))


@pytest.mark.parametrize(("size", "module", "name"), [(ATLAS, atlas, "Atlas"), (TILED, inpaint, "minimise")])
def test_those_sizes_reach_the_atlas_and_the_tiles(size, module, name):
    with mock.patch.object(module, name, wraps=getattr(module, name)) as spy:
        restore(case(size, (), "u1", 0.0005, set())[0], noise="salt-pepper")
    assert spy.call_count >= 1 + (size == TILED)


def test_even_a_careless_model_cannot_reach_an_unflagged_sample(monkeypatch):
    def scribble(task, deliver, *_):
        deliver(np.s_[:, :], 0, np.full(task.image.shape[:2], 7, np.uint8))
        return []

    monkeypatch.setattr("denoise_cli.pipeline.inpaint", scribble)
    mask = np.eye(32, dtype=bool)
    np.testing.assert_array_equal(restore(face(32), mask=mask).image, np.where(mask, 7, face(32)))


@given(
    st.sampled_from(["u1", "i1", "u8", "f2", "f4"]), st.sets(st.sampled_from([0, 1, 2, 126, 127]), max_size=3)
)
def test_a_repair_steps_off_every_reserved_value_and_no_further_than_it_must(dtype, reserved):
    values = np.arange(128).astype(dtype)
    repairs = Repairs(np.zeros_like(values), np.ones(128, bool), reserved)
    repairs.write(values)
    result, clashed = repairs.result(), np.isin(values, list(reserved))
    assert not np.isin(result, list(reserved)).any()
    np.testing.assert_array_equal(result != values, clashed)
    assert np.abs(result.astype(float) - values).max() <= len(reserved)


def test_nodata_in_one_band_of_a_flagged_pixel_stays(cli):
    image = cat(128).astype("i2") * 4
    image[[30, 64, 100], [60, 110, 30], :2] = 4000, -9999
    tifffile.imwrite("a.tif", image, photometric="rgb", extratags=[(42113, "s", 0, "-9999", True)])
    cli("restore", "a.tif", "--mask", save("mask.png", np.uint8(255) * (image == 4000)), "--in-place")
    after = tifffile.imread("a.tif")
    np.testing.assert_array_equal(after == -9999, image == -9999)
    assert after.max() < 1100


@pytest.mark.parametrize("top", [15, 100])
def test_rounding_to_fewer_levels_does_not_bring_the_missing_value_back(cli, top):
    image = (np.abs(np.arange(40) - 20) - 2).clip(0, 15).astype(np.uint8)[None].repeat(40, axis=0)
    Path("a.pgm").write_bytes(b"P5 40 40 %d\n" % top + image.tobytes())
    cli("restore", "a.pgm", "--missing", 0, "--in-place")
    after = np.frombuffer(Path("a.pgm").read_bytes()[-image.size :], np.uint8).reshape(image.shape)
    assert after.min() == 1
    np.testing.assert_array_equal(after[image > 0], image[image > 0])


@pytest.mark.parametrize(("mode", "words"), [("RGB", []), ("P", ["--keep", 40])])
def test_snapping_to_a_palette_changes_only_what_the_mask_says(cli, mode, words):
    colours = cat(64) // 40 * 40
    colours[::9, ::9, 0], colours[::18, ::9, 2] = 255, 200
    Image.fromarray(colours).quantize(256).convert(mode).save("a.png")
    before = np.asarray(Image.open("a.png").convert("RGB"))
    mask = save("mask.png", np.uint8(255) * (before == 255))
    cli("restore", "a.png", "-o", "b.gif", "--mask", mask, "--mask-out", "used.png", *words)
    after, used = np.asarray(Image.open("b.gif").convert("RGB")), load("used.png") > 0
    assert (after != before).any()
    np.testing.assert_array_equal(after[~used], before[~used])
    assert not (words and used[before == 40].any())
