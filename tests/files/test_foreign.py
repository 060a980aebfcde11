"""The formats that imageio reads: at full depth, or not at all."""

import gzip
import shlex
import shutil
import struct
import subprocess
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from pictures import cat, face, load, save
from PIL import Image
from systems import needs

from denoise_cli import add_noise, restore


@pytest.mark.parametrize("suffix", ["jp2", "j2k", "tga", "pcx", "sgi", "qoi", "dds", "ico", "im"])
def test_the_default_output_is_png(cli, suffix):
    noisy = add_noise(cat(64), 0.1, seed=0)
    [record] = cli("restore", save(f"a.{suffix}", noisy), "--json").records
    assert record["output"].endswith(".restored.png")
    np.testing.assert_array_equal(load(record["output"])[..., :3], restore(noisy).image)


@pytest.mark.parametrize("mode", ["1", "L", "LA", "P", "RGBA"])
def test_tga_in_place_keeps_its_mode(cli, mode):
    Image.fromarray(cat(64)).convert(mode).save("a.tga")
    before = np.asarray(Image.open("a.tga").convert("RGBA"))
    cli("restore", "a.tga", "--in-place", "--mask", save("mask.png", np.tri(64, k=-60) > 0))
    with Image.open("a.tga") as after:
        assert after.mode == mode
        np.testing.assert_array_equal(np.asarray(after.convert("RGBA"))[:60], before[:60])


@pytest.mark.parametrize(
    ("suffix", "bits"), [("jp2", 12), ("jp2", 16), ("avif", 8), ("avif", 10), ("avif", 12)]
)
@pytest.mark.parametrize("picture", [face(64), cat(64)], ids=["grey", "colour"])
def test_deep_files_keep_every_bit(cli, suffix, bits, picture):
    clean = picture if bits == 8 else (picture.astype(np.uint16) << (bits - 8)) + 1
    noisy = add_noise(clean, 0.1, seed=0)
    encode = {
        "jp2": lambda: imagecodecs.jpeg2k_encode(noisy, bitspersample=bits),
        "avif": lambda: imagecodecs.avif_encode(noisy, 100, bitspersample=bits),
    }
    Path(f"a.{suffix}").write_bytes(encode[suffix]())
    cli("restore", f"a.{suffix}")
    cli("restore", f"a.{suffix}", "--in-place")
    for name in ("a.restored.png", f"a.{suffix}"):
        np.testing.assert_array_equal(imagecodecs.imread(name), restore(noisy).image, strict=True)


def test_what_png_cannot_hold_goes_to_tiff(cli):
    signed, floats = face(64).astype(np.int16) - 99, face(64) / np.float32(7)
    Path("a.jp2").write_bytes(imagecodecs.jpeg2k_encode(signed))
    cli("restore", "a.jp2", save("b.pfm", floats), "-j", 1)
    np.testing.assert_array_equal(tifffile.imread("a.restored.tif"), signed, strict=True)
    np.testing.assert_array_equal(tifffile.imread("b.restored.tif"), floats, strict=True)


def test_a_princeton_instruments_stack(cli):
    header, frames = bytearray(4100), np.stack([face(48), face(48).T]).astype("<u2")
    for place, form, value in (
        (42, "H", 48),
        (656, "H", 48),
        (108, "h", 3),
        (1446, "i", 2),
        (4098, "H", 0x5555),
    ):
        struct.pack_into(f"<{form}", header, place, value)
    Path("a.spe").write_bytes(header + frames.tobytes())
    cli("restore", "a.spe")
    np.testing.assert_array_equal(tifffile.imread("a.restored.tif", key=[0, 1]), frames)


def test_what_would_be_reduced_or_needs_a_program_is_refused(cli):
    cli("restore", save("deep.sgi", face(9), bpc=2), check=False).one_error(1, "deep.sgi", "reduced depth")
    cli("restore", save("a.eps", face(9)), check=False).one_error(1, "a.eps", "PostScript")
    cli("restore", save("a.pcx", face(9)), "--in-place", "-q", check=False).one_error(1, "a.pcx", "use -o")
    cli("restore", "a.pcx", "-o", "b.pcx", check=False).one_error(2, "only read")


@pytest.mark.parametrize(
    ("head", "name", "tool"),
    [
        (bytes(208) + b"MAP DD", "MRC", "mrcfile"),
        (bytes(344) + b"n+1\0", "NIfTI", "nibabel"),
        (gzip.compress(bytes(344) + b"n+1\0", mtime=0), "NIfTI", "nibabel"),
        (bytes(128) + b"DICM", "DICOM", "pydicom"),
        (b"\x1a\x45\xdf\xa3\x9f\x42\x82\x84webm", "video", "ffmpeg"),
        (b"FLV\x01", "video", "ffmpeg"),
        (b"\0\0\0\x18ftypheic", "HEIF", "magick"),
        (b"8BPS" + struct.pack(">H6xHIIHH", 1, 3, 9, 9, 16, 3), "Photoshop", "magick"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("words", [[], ["--in-place"]])
def test_a_known_format_is_refused_by_name_with_a_way_to_convert_it(cli, head, name, tool, words):
    Path("a.bin").write_bytes(head + bytes(999))
    cli("restore", "a.bin", *words, check=False).one_error(1, "a.bin", name, tool)


def test_tga_padding_is_no_alpha(cli):
    colours = cat(48) >> 3
    for depth, data in (
        (32, np.dstack([colours[..., ::-1] * 8, np.zeros((48, 48), "u1")])),
        (15, (colours @ [1 << 10, 1 << 5, 1] + (face(48) > 99) * 2**15).astype("<u2")),
    ):
        header = struct.pack("<BBB5x4HBB", 0, 0, 2, 0, 0, 48, 48, depth, 32)
        Path("a.tga").write_bytes(header + data.tobytes())
        cli("restore", "a.tga")
        np.testing.assert_array_equal(load("a.restored.png") >> 3, colours)


def test_the_other_faces_of_a_texture_are_named(cli):
    data = bytearray(Path(save("a.dds", cat(16))).read_bytes())
    assert "warning" not in cli("restore", "a.dds").err
    data[113] = 0xFE
    Path("a.dds").write_bytes(data + data[128:] * 5)
    assert "cube faces" in cli("restore", "a.dds").err


def mixed_depths(name, pixels):
    """Its alpha has one bit."""
    samples = np.dstack([pixels] * 3 + [np.full_like(pixels, 128)])
    data = bytearray(imagecodecs.jpeg2k_encode(samples, codecformat="j2k", reversible=True, mct=False))
    data[51] = 0
    Path(name).write_bytes(data)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        pytest.param(name, write, marks=needs(shutil.which(program), program))
        for name, write, program in [
            ("a.eps", save, "gs"),
            ("a.j2k", mixed_depths, "opj_decompress"),
        ]
    ],
)
def test_a_suggested_conversion_gives_a_file_with_the_same_noise(cli, name, write):
    clean = np.kron(np.uint8([[255, 0], [0, 255]]), np.ones((48, 48), np.uint8))
    write(name, noisy := add_noise(clean, 0.1, seed=0))
    command = cli("restore", name, check=False).err.partition("convert it first: ")[2]
    subprocess.run(shlex.split(command.replace("FILE", name)), check=True, capture_output=True)
    [converted] = (path for path in Path().iterdir() if path.name != name)
    [record] = cli("restore", converted, "--noise", "salt-pepper", "--json").records
    assert record["density"] > 0.9 * np.mean(noisy != clean)
