"""What the boxes of a JPEG 2000 or AVIF file say is obeyed and kept, or its loss is named."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from judges import by_ffmpeg, by_gdal
from pictures import cat, face, load, save
from PIL import Image, ImageCms

ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
MASK = np.eye(48, dtype=bool)


def box(kind, body):
    return struct.pack(">I4s", 8 + len(body), kind) + body


def colours(space):
    return box(b"colr", struct.pack(">B2xI", 1, space))


def jp2(samples, *described, others=b"", change=bytes):
    samples = np.ascontiguousarray(np.atleast_3d(samples))
    stream = imagecodecs.jpeg2k_encode(samples, codecformat="j2k", reversible=True, mct=False)
    header = box(b"ihdr", struct.pack(">IIH4B", *samples.shape, 8 * samples.itemsize - 1, 7, 0, 0))
    start = box(b"jP  ", b"\r\n\x87\n") + box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
    described = box(b"jp2h", header + b"".join(described))
    Path("a.jp2").write_bytes(start + described + others + box(b"jp2c", change(stream)))
    return Path("a.jp2")


def repair(cli, *words, **options):
    return cli("restore", *words, "--mask", save("mask.png", MASK), **options)


def test_channels_in_another_order(cli):
    rgba = np.dstack([cat(48), face(48)])
    order = box(b"cdef", struct.pack(">13H", 4, 0, 1, 0, 1, 0, 3, 2, 0, 2, 3, 0, 1))
    repair(cli, jp2(rgba[..., ::-1], colours(16), order), "--in-place")
    np.testing.assert_array_equal(by_gdal("a.jp2")[0][~MASK], rgba[~MASK])


def test_premultiplied_alpha_stays_so(cli):
    rgba = np.dstack([cat(48) // 2, face(48) // 2 + 128])
    roles = box(b"cdef", struct.pack(">13H", 4, 0, 0, 1, 1, 0, 2, 2, 0, 3, 3, 2, 0))
    repair(cli, jp2(rgba, colours(16), roles), "-o", "b.jp2")
    assert roles in Path("b.jp2").read_bytes()
    np.testing.assert_array_equal(by_gdal("b.jp2")[0][~MASK], rgba[~MASK])


@pytest.mark.parametrize("scale", [np.uint8(1), np.uint16(257)])
def test_a_profile_is_kept_and_not_applied(cli, scale):
    linear = imagecodecs.cms_profile(
        "rgb", whitepoint=[0.31, 0.33], primaries=[0.7, 0.3, 0.2, 0.7, 0.1, 0.05], gamma=1.0
    )
    notes, dots = (
        box(b"xml ", b"<a/>"),
        box(b"res ", box(b"resc", struct.pack(">4H2b", 11811, 1, 11811, 1, 0, 0))),
    )
    path = jp2(cat(48) * scale, box(b"colr", b"\2\0\0" + linear), dots, others=notes)
    assert "xml box" in repair(cli, path, "-o", "b.png").err
    with Image.open("b.png") as image:
        assert (image.info["icc_profile"], round(image.info["dpi"][0])) == (linear, 300)
    repair(cli, path, "--in-place")
    assert all(part in path.read_bytes() for part in (linear, notes, dots))
    np.testing.assert_array_equal(by_gdal(path)[0][~MASK], (cat(48) * scale)[~MASK])


def test_a_profile_comes_in_from_another_format(cli):
    repair(cli, save("a.png", cat(48), icc_profile=ICC), "-o", "b.jp2")
    assert b"colr\2\0\0" + ICC in Path("b.jp2").read_bytes()


def test_a_bare_codestream_stays_bare(cli):
    repair(cli, save("a.png", cat(48)), "-o", "b.j2k")
    repair(cli, Path("b.j2k").rename("c.bin"), "--in-place")
    assert Path("c.bin").read_bytes().startswith(b"\xff\x4f\xff\x51")


def test_luma_and_chroma_become_rgb(cli):
    repair(cli, jp2(np.asarray(Image.fromarray(cat(48)).convert("YCbCr")), colours(18)), "--in-place")
    assert np.abs(by_ffmpeg("a.jp2")[0, ..., :3].astype(int) - cat(48))[~MASK].max() <= 4


def test_a_palette_is_looked_up_and_its_loss_named(cli):
    table = np.random.default_rng(0).integers(256, size=(256, 3), dtype=np.uint8)
    palette = box(b"pclr", struct.pack(">HB3B", 256, 3, 7, 7, 7) + table.tobytes())
    mapping = box(b"cmap", b"".join(struct.pack(">HBB", 0, 1, column) for column in range(3)))
    repair(cli, jp2(face(48), colours(16), palette, mapping), "-o", "b.png")
    np.testing.assert_array_equal(load("b.png")[~MASK], table[face(48)][~MASK])
    repair(cli, "a.jp2", "--in-place", check=False).one_error(1, "palette")


def test_subsampled_components_are_refused(cli):
    path = jp2(cat(48), colours(16), change=lambda stream: stream[:42] + b"\7\3\3" * 3 + stream[51:])
    cli("restore", path, check=False).one_error(1, "a.jp2", "subsampled", "opj_decompress")


def test_an_avifs_crop_is_not_lost_in_place(cli):
    # A stand-in profile of the same length makes room for the box.
    data = Path(save("a.avif", cat(48), icc_profile=bytes(28), speed=10)).read_bytes()
    crop = box(b"clap", struct.pack(">8i", 40, 1, 32, 1, 0, 1, 0, 1))
    Path("a.avif").write_bytes(data.replace(box(b"colr", b"prof" + bytes(28)), crop))
    links = bytearray(Path("a.avif").read_bytes())
    first = links.find(b"ipma") + 15
    for place in range(first, first + links[first - 1]):
        links[place] |= 0x80 * (place == first + links[first - 1] - 2)
    Path("a.avif").write_bytes(links)
    repair(cli, "a.avif", "--in-place", check=False).one_error(1, "a.avif", "its crop")
