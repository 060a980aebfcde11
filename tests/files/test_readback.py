"""In place, a new file must hold all the metadata that the reader saw in the old one."""

import struct
import zlib
from dataclasses import replace
from pathlib import Path

import pytest
import tifffile
from astropy.io import fits
from pictures import face, save
from PIL import Image, PngImagePlugin
from test_safety import faulty

from denoise_cli import add_noise
from denoise_cli.files.frame import Metadata
from denoise_cli.files.writer import ImageWriter

NOISY = add_noise(face(48), 0.1, seed=0)


def animation(name, **options):
    first, second = (Image.fromarray(add_noise(face(48), 0.1, seed=seed)) for seed in range(2))
    first.save(name, save_all=True, append_images=[second], duration=[20, 70], loop=3, **options)


def with_text(name):
    (notes := PngImagePlugin.PngInfo()).add(b"prVt", b"private")
    save(name, NOISY, pnginfo=notes)


def with_box(name):
    Path(name).write_bytes(Path(save(name, NOISY)).read_bytes() + b"\0\0\0\x0cxml <a/>")


def tagged(name):
    tifffile.imwrite(name, NOISY, compression="zlib", extratags=[(318, 5, 2, (1, 3, 2, 3))])


def native(**changes):
    return lambda frame: replace(frame, native=frame.native._replace(**changes))


def doubled_tags(frame):
    tags = [tag._replace(data=2 * tag.data) if tag.code == 318 else tag for tag in frame.native.tags]
    return native(tags=tags)(frame)


def without_metadata(frame):
    return replace(frame, metadata=Metadata())


@pytest.mark.parametrize(
    ("kind", "make", "fault", "named"),
    [
        ("tiff", tagged, doubled_tags, "tag 318"),
        ("png", with_text, native(before=[]), "prVt chunk"),
        ("png", animation, lambda frame: replace(frame, milliseconds=20), "timing"),
        ("jpeg", lambda name: save(name, NOISY, comment="note"), native(notes=[]), "APP0 segment"),
        ("jp2", with_box, lambda frame: native(outer=frame.native.outer[:-1])(frame), "xml"),
        ("webp", lambda name: animation(name, lossless=True), native(background=b"abcd"), "background"),
        ("gif", animation, without_metadata, "number of plays"),
        ("gif", lambda name: save(name, NOISY, comment="note"), without_metadata, "text"),
        ("bmp", lambda name: save(name, NOISY, dpi=(300, 300)), without_metadata, "resolution"),
    ],
)
def test_a_faulty_encoder_cannot_lose_metadata(cli, monkeypatch, kind, make, fault, named):
    make(name := f"a.{kind}")
    before, words = (
        Path(name).read_bytes(),
        ["restore", name, "--in-place", "--mask", save("m.png", NOISY == 0)],
    )
    with monkeypatch.context() as patch:
        faulty(patch, {"jp2": "jpeg2000"}.get(kind, kind), fault)
        cli(*words, check=False).one_error(1, "not replaced", named)
    assert Path(name).read_bytes() == before
    cli(*words)


def test_nor_a_header_card(cli, monkeypatch):
    fits.PrimaryHDU(NOISY, fits.Header({"EXPTIME": 30})).writeto("a.fits")
    monkeypatch.setattr(
        "denoise_cli.files.fits.write.cards_of",
        lambda data: [data[at : at + 80] for at in range(0, data.index(b"EXPTIME"), 80)],
    )
    cli("restore", "a.fits", "--in-place", check=False).one_error(1, "not replaced", "EXPTIME card")


def test_nor_the_data_after_the_picture(cli, monkeypatch):
    Path("a.png").write_bytes(Path(save("a.png", NOISY)).read_bytes() + b"more")
    finish = ImageWriter.finish
    monkeypatch.setattr(ImageWriter, "finish", lambda self, trailer: finish(self, trailer[1:]))
    cli("restore", "a.png", "--in-place", check=False).one_error(1, "not replaced", "trailing data")


@pytest.mark.parametrize("ticks", [(1, 30), (1001, 24000), (65535, 7), (0, 5), (40, 1000)])
def test_an_apng_keeps_its_delays_exactly(cli, ticks):
    animation("a.png")
    data = bytearray(Path("a.png").read_bytes())
    at = data.index(b"fcTL")
    struct.pack_into(">HH", data, at + 24, *ticks)
    data[at + 30 : at + 34] = zlib.crc32(data[at : at + 30]).to_bytes(4)
    Path("a.png").write_bytes(data)
    cli("restore", "a.png", "--in-place")
    with Image.open("a.png") as image:
        assert image.info["duration"] == pytest.approx(1000 * ticks[0] / ticks[1], rel=1e-12)


def test_a_pnm_keeps_empty_comment_lines(cli):
    Path("a.pgm").write_bytes((header := b"P5\n# \n# scanner\n# \n48 48\n255\n") + NOISY.tobytes())
    assert cli("restore", "a.pgm", "--in-place", "--json").records[0]["noisy"]
    assert Path("a.pgm").read_bytes().startswith(header)
