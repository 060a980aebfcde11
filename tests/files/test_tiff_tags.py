"""Every tag of a rewritten TIFF comes back as it went. The files are built by hand, and judged by Pillow."""

import hashlib
import io
import struct
import zlib
from pathlib import Path

import numpy as np
import pytest
import tifffile
from pictures import cat, face, save
from PIL import Image, TiffImagePlugin

from denoise_cli import add_noise

NOISY = add_noise(face(48), 0.1, seed=0)
CODES = {1: "B", 3: "H", 4: "I", 5: "I", 6: "b", 7: "B", 8: "h", 9: "i", 10: "i", 11: "f", 12: "d", 16: "Q"}
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
EVERY_TYPE = {
    60000 + 10 * kind + count: (kind, [(-n if code in "bhifd" else n) for n in range(3, 3 + count * parts)])
    for kind, code in CODES.items()
    for parts in [2 if kind in (5, 10) else 1]
    for count in (1, 2, 9)
}
TEXTS = {270: (2, b"one\0\0three\0"), 305: (2, b"no end"), 315: (2, "Zoë\0".encode()), 316: (2, b"a\0")}


def build(tags, order="<", big=False, samples=NOISY):
    """A deflated TIFF. A tag is (type, numbers or bytes), or a dictionary of tags for a directory."""
    size, (count, offset) = (8, "QQ") if big else (4, "HI")
    strip = zlib.compress(samples.tobytes())
    data = bytearray(16) + strip

    def append(more):
        data.extend(bytes(len(data) % 2) + more)
        return len(data) - len(more)

    def directory(tags):
        rows = []
        for code, tag in sorted(tags.items()):
            kind, values = (16 if big else 4, [directory(tag)]) if isinstance(tag, dict) else tag
            raw = (
                values
                if isinstance(values, bytes)
                else struct.pack(f"{order}{len(values)}{CODES.get(kind, 'q')}", *values)
            )
            field = raw if len(raw) <= size else struct.pack(order + offset, append(raw))
            rows.append(
                struct.pack(
                    f"{order}HH{offset}{size}s", code, kind, len(values) // (1 + (kind in (5, 10))), field
                )
            )
        return append(struct.pack(order + count, len(rows)) + b"".join(rows) + bytes(size))

    channels = np.atleast_3d(samples).shape[2]
    own = {
        256: [48],
        257: [48],
        258: [8] * channels,
        259: [8],
        262: [1],
        273: [16],
        277: [channels],
        279: [len(strip)],
    }
    start = directory({code: (3, values) for code, values in own.items()} | tags)
    header = struct.pack(f"{order}HHHQ", 43, 8, 0, start) if big else struct.pack(f"{order}HI", 42, start)
    data[: 2 + len(header)] = (b"II" if order == "<" else b"MM") + header
    Path("a.tif").write_bytes(data)


def raw_tags(name, start=None):
    """Each tag's type and bytes, as Pillow finds them."""
    with Path(name).open("rb") as file:
        header = file.read(16)
        big, order = b"+" in header[2:4], header[:2]
        # Pillow knows BigTIFF only by its little-endian mark.
        tags = TiffImagePlugin.ImageFileDirectory_v2(
            b"II+\0" + header[4:] if big else header[:8], prefix=order
        )
        file.seek(start or tags.next)
        tags.load(file)
    return {
        code: raw_tags(name, tags[code])
        if code in (EXIF, GPS, INTEROPERABILITY)
        else (tags.tagtype[code], data)
        for code, data in tags._tagdata.items()
        if code not in (256, 257, 258, 273, 279) or start
    }


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("big", [False, True])
def test_every_type_of_tag_is_kept_in_every_directory(cli, order, big):
    nested = {EXIF: EVERY_TYPE | {37380: (10, [0, 3]), INTEROPERABILITY: TEXTS}, GPS: {2: (5, [9, 0] * 3)}}
    resolution = {282: (5, [3000000, 10000]), 283: (5, [0, 0]), 296: (3, [3])}
    build(EVERY_TYPE | TEXTS | nested | resolution, order, big)
    before = raw_tags("a.tif")
    assert before.keys() >= EVERY_TYPE.keys() | TEXTS.keys() | nested.keys()
    assert cli("restore", "a.tif", "--in-place", "--json").records[0]["noisy"]
    assert raw_tags("a.tif").items() >= before.items()


def test_the_type_that_pillow_does_not_know_is_kept_too(cli):
    build({60000: (17, [-(2**40), 5])}, ">", big=True)
    cli("restore", "a.tif", "--in-place")
    with tifffile.TiffFile("a.tif") as file:
        assert (file.pages[0].tags[60000].dtype, file.pages[0].tags[60000].value) == (17, (-(2**40), 5))


def test_ycbcr_keeps_what_its_values_mean(cli):
    meaning = {
        529: (5, [2126, 10000, 7152, 10000, 722, 10000]),
        532: (5, [16, 1, 235, 1] + [128, 1, 240, 1] * 2),
    }
    build({262: (3, [6]), 530: (3, [1, 1]), 531: (3, [2])} | meaning, samples=add_noise(cat(48), 0.1, seed=0))
    before = raw_tags("a.tif")
    assert cli("restore", "a.tif", "--in-place", "--json").records[0]["noisy"]
    assert raw_tags("a.tif").items() >= before.items()


@pytest.mark.parametrize("tags", [{296: (3, [2])}, {282: (5, [300, 1]), 283: (5, [300, 1])}])
def test_half_a_resolution_is_not_completed_with_a_false_one(cli, tags):
    build(tags)
    cli("restore", "a.tif", "--in-place")
    assert raw_tags("a.tif").keys() & {282, 283, 296} == tags.keys()


def test_a_tag_of_an_unknown_type_is_a_named_loss_and_no_damage(cli):
    build({60000: (99, b"abc")})
    assert "tag 60000" in cli("restore", "a.tif").err
    cli("restore", "a.tif", "--in-place", check=False).one_error(1, "tag 60000")


@pytest.mark.parametrize("order", "<>")
def test_exif_survives_a_journey_through_another_format(cli, order):
    nested = {EXIF: EVERY_TYPE | {INTEROPERABILITY: TEXTS}, GPS: {2: (5, [9, 1] * 3)}, 271: (2, b"Maker\0")}
    build(nested)
    expected = {code: raw_tags("a.tif")[code] for code in nested}
    build(nested, order)
    cli("restore", "a.tif", "-o", "b.png")
    assert Image.open("b.png").getexif().get_ifd(GPS) == {2: (9, 9, 9)}
    cli("restore", "b.png", "-o", "c.tif")
    assert raw_tags("c.tif").items() >= expected.items()


@pytest.mark.parametrize("exif", [b"II*\0\xff\xff\0\0", b"MM\0*\0\0\0\x08\xff\xff\1", b"junk"])
def test_malformed_exif_does_not_stop_a_tiff(cli, exif):
    cli("restore", save("a.png", NOISY, exif=b"Exif\0\0" + exif), "-o", "a.tif")
    assert Image.open(io.BytesIO(Path("a.tif").read_bytes())).size == (48, 48)


@pytest.mark.parametrize("changed", [False, True])
def test_a_dng_keeps_its_digests_only_while_they_are_true(cli, changed):
    mosaic = (NOISY if changed else face(48)).astype("<u2")
    digest = hashlib.md5(mosaic.tobytes()).digest()
    tags = [(50706, 1, 4, b"\1\4\0\0"), (50972, 1, 16, digest), (51111, 1, 16, digest), (51112, 3, 1, 7)]
    tifffile.imwrite("a.dng", mosaic, photometric="cfa", metadata=None, extratags=tags)
    cli("restore", "a.dng", "-o", "b.dng", "--bayer")
    gone = {50972, 51111} if changed else set()
    assert raw_tags("b.dng") == {code: tag for code, tag in raw_tags("a.dng").items() if code not in gone}
    assert np.array_equal(tifffile.imread("b.dng"), mosaic) != changed
