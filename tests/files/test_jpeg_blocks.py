"""JPEG to JPEG, with files that libjpeg's own tools make and read."""

import contextlib
import io
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pictures import cat, load, save
from PIL import Image
from scipy import ndimage

from denoise_cli import add_noise, psnr
from denoise_cli.files.jpeg import huffman, write
from denoise_cli.files.jpeg.scans import Coefficients
from denoise_cli.files.jpeg.segments import START
from denoise_cli.kernels import compiled

pytestmark = pytest.mark.skipif(not compiled(), reason="the C kernels are not in use")
needs_cjpeg = pytest.mark.skipif(not shutil.which("cjpeg"), reason="libjpeg's tools are not installed")
CLEAN = ndimage.gaussian_filter(cat(128), (1.5, 1.5, 0))[:117, :123]
SPOTS = np.zeros(CLEAN.shape[:2], bool)
SPOTS[47:49, 40:42] = SPOTS[-1, -2:] = True
NEAR, FAR = ndimage.maximum_filter(SPOTS, 5), ~ndimage.maximum_filter(SPOTS, 69)
CODINGS = [
    "",
    "-optimize",
    "-grayscale -sample 2x2",
    "-rgb",
    "-sample 1x1 -restart 3B",
    "-sample 4x1 -optimize",
    "-sample 1x2 -progressive",
    "-sample 3x2,1x1,1x1",
    "-sample 1x1,2x2,2x1",
    "-progressive -restart 1 -quality 98",
    "-scans apart.txt -optimize",
]


def by_cjpeg(pixels, options):
    Path("apart.txt").write_text("0; 1; 2;")
    save("a.ppm", pixels)
    subprocess.run(["cjpeg", "-quality", "88", *options.split(), "-outfile", "a.jpg", "a.ppm"], check=True)
    return Path("a.jpg").read_bytes()


def by_djpeg(name):
    done = subprocess.run(["djpeg", "-strict", name], capture_output=True, check=True)
    return np.atleast_3d(Image.open(io.BytesIO(done.stdout))).astype(int)


def by_pillow(pixels, **options):
    Image.fromarray(pixels).save(file := io.BytesIO(), "JPEG", **options)
    return file.getvalue()


def spotted(clean):
    return np.where(SPOTS[..., None], np.uint8(255), clean)


def repair(cli):
    return cli("restore", "a.jpg", "--mask", save("mask.png", NEAR), "-o", "b.jpg")


@needs_cjpeg
@pytest.mark.parametrize("options", CODINGS)
def test_only_the_blocks_with_a_repair_change(cli, options):
    by_cjpeg(CLEAN, options)
    clean, size = by_djpeg("a.jpg"), len(by_cjpeg(spotted(CLEAN), options))
    assert "were coded again, " in repair(cli).err
    before, after = by_djpeg("a.jpg"), by_djpeg("b.jpg")
    np.testing.assert_array_equal(after[FAR], before[FAR])
    assert abs(after - clean)[SPOTS].max() < 25 < 80 < abs(before - clean)[SPOTS].max()
    assert Path("b.jpg").stat().st_size < 1.03 * size
    assert Image.open("b.jpg").info == Image.open("a.jpg").info


@pytest.mark.parametrize("stored_as", ["CMYK", "YCCK"])
def test_four_inks_are_patched(cli, stored_as):
    inks = np.dstack([CLEAN, CLEAN[::-1, :, 0]])
    Path("a.jpg").write_bytes(
        imagecodecs.jpeg8_encode(spotted(inks), 90, colorspace="CMYK", outcolorspace=stored_as)
    )
    assert "were coded again, " in repair(cli).err
    before, after = (
        imagecodecs.jpeg8_decode(Path(n).read_bytes(), outcolorspace="CMYK") for n in ("a.jpg", "b.jpg")
    )
    np.testing.assert_array_equal(after[FAR], before[FAR])
    assert abs(after.astype(int) - inks)[SPOTS].max() < 25


@given(st.integers(1, 70), st.integers(1, 70), st.integers(5, 100), st.integers(0, 999))
def test_unchanged_coefficients_give_libjpeg_s_own_bytes(height, width, quality, seed):
    pixels = add_noise(CLEAN[:height, :width], seed % 5 / 10, seed=seed)
    options = {"progressive": seed % 2, "subsampling": seed % 3, "restart_marker_blocks": seed % 7}
    data = by_pillow(pixels, quality=quality, optimize=seed % 11 > 5, **options)
    scans = [part for part in Coefficients(data, compiled()).parts() if part[:2] == b"\xff\xda"]
    assert len(scans) == (10 if seed % 2 else 1)
    assert all(scan + b"\xff" in data for scan in scans)


@given(st.integers(0, 9999))
def test_damaged_data_is_refused_or_comes_back_the_same(seed):
    random = np.random.default_rng(seed)
    data = np.frombuffer(
        by_pillow(CLEAN[:40, :40], progressive=seed % 2, restart_marker_blocks=seed % 3), "u1"
    ).copy()
    data[random.integers(180, data.size - 2, 2)] = random.integers(256, size=2)
    file = None
    with contextlib.suppress(ValueError, LookupError):
        file = Coefficients(data.tobytes(), compiled())
    if file and not seed % 2:
        np.testing.assert_array_equal(
            Coefficients(START + b"".join(file.parts()), compiled()).blocks, file.blocks
        )


def test_no_code_is_too_long_or_all_ones():
    counts = np.zeros(256, np.int64)
    counts[:40] = 1.7 ** np.arange(40)
    codes = huffman.codes({0: huffman.best_table(counts)})[0, :40]
    assert 12 < (codes & 31).max() <= 16
    assert (0.5 ** (codes & 31)).sum() < 1
    assert len({*codes}) == 40


def test_dense_noise_is_repaired_within_the_file_s_own_quality(cli):
    Path("a.jpg").write_bytes(by_pillow(add_noise(cat(), 0.1, whole_pixels=True, seed=0), quality=90))
    assert "100.0% of the picture" in cli("restore", "a.jpg", "-o", "b.jpg").err
    cli("restore", "a.jpg", "-o", "b.png")
    Path("c.jpg").write_bytes(by_pillow(load("b.png"), quality=90))
    assert psnr(cat(), load("b.jpg")) > psnr(cat(), load("c.jpg")) - 0.1


@pytest.mark.parametrize("quality", [50, 75])
def test_a_faint_repair_is_no_reason_to_code_an_ordinary_file_afresh(cli, quality):
    Path("a.jpg").write_bytes(by_pillow(cat(128), quality=quality))
    mask = np.zeros((128, 128), bool)
    mask[100:104, 50:54] = True
    assert "were coded again, " in cli("restore", "a.jpg", "--mask", save("m.png", mask), "-o", "b.jpg").err


def test_dense_noise_in_a_coarse_file_is_coded_afresh(cli):
    Path("a.jpg").write_bytes(by_pillow(add_noise(cat(), 0.1, whole_pixels=True, seed=0), quality=40))
    assert "too low" in cli("restore", "a.jpg", "-o", "b.jpg", "--noise", "random").err


def test_a_clean_file_is_copied(cli):
    Path("a.jpg").write_bytes(data := by_pillow(CLEAN, comment="kept") + b"and this")
    assert not cli("restore", "a.jpg", "-o", "b.jpg", "-q").err
    assert Path("b.jpg").read_bytes() == data


@needs_cjpeg
@pytest.mark.parametrize(
    ("options", "why"), [("-arithmetic", "unusual coding"), ("-quality 8 -baseline", "too low")]
)
def test_what_cannot_be_patched_is_coded_afresh(cli, options, why):
    by_cjpeg(CLEAN, options)
    said = cli("add-noise", "a.jpg", "--density", "2%", "--seed", 0, "-o", "b.jpg").err
    assert why in said
    assert "changes every pixel" in said


def test_without_the_kernels_it_is_coded_afresh(cli, monkeypatch):
    Path("a.jpg").write_bytes(by_pillow(spotted(CLEAN)))
    monkeypatch.setattr(write, "compiled", lambda: None)
    assert "only with the compiled kernels" in repair(cli).err
    assert abs(load("b.jpg").astype(int) - CLEAN)[SPOTS].max() < 30


def test_the_read_back_sees_a_change_in_an_untouched_block(cli, monkeypatch):
    def spoiling(file, *rest):
        file.blocks[0, 0] += 3
        return patch(file, *rest)

    Path("a.jpg").write_bytes(data := by_pillow(spotted(CLEAN), quality=90))
    patch = write.patch
    monkeypatch.setattr(write, "patch", spoiling)
    ran = cli("restore", "a.jpg", "--mask", save("mask.png", NEAR), "--in-place", check=False)
    assert (ran.status, "change in its samples" in ran.err) == (1, True)
    assert Path("a.jpg").read_bytes() == data
