"""What goes in comes out. Outputs are checked with decoders other than the ones that wrote them."""

import io
import struct
from pathlib import Path

import numpy as np
import png
import pytest
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from pictures import cat, face, load, save
from PIL import Image, ImageCms, ImageSequence, PngImagePlugin
from systems import native, needs_any_name

from denoise_cli import add_noise, psnr
from denoise_cli.files.formats import FORMATS, WRITTEN
from denoise_cli.files.png.chunks import SIGNATURE, Chunk

sizes = st.tuples(st.integers(1, 20), st.integers(1, 20))
ICC = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
NOISY_FACE, NOISY_CAT = add_noise(face(64), 0.2, seed=0), add_noise(cat(64), 0.2, seed=0)


def copy(cli, source, target, size):
    save("nothing.png", np.zeros(size, np.uint8))
    return cli("restore", source, "-o", target, "--mask", "nothing.png")


def write_png(path, samples, **options):
    height, width = samples.shape[:2]
    with Path(path).open("wb") as file:
        png.Writer(width, height, **options).write(file, samples.reshape(height, -1).tolist())


def read_png(path):
    width, height, rows, info = png.Reader(bytes=Path(path).read_bytes()).read()
    return np.array(list(rows)).reshape(height, width, -1), info


def shown_frames(path):
    with Image.open(path) as image:
        return [(np.asarray(f.convert("RGBA")), f.info["duration"]) for f in ImageSequence.Iterator(image)]


def exif():
    block = Image.Exif()
    block[274], block[271] = 6, "Maker"
    block[34665] = {36867: "2020:01:02 03:04:05"}
    return block


@pytest.mark.parametrize(
    ("channels", "depth"), [(1, 1), (1, 2), (1, 4), *((c, d) for c in (1, 2, 3, 4) for d in (8, 16))]
)
@given(sizes, st.booleans(), st.booleans())
def test_png_of_every_type_round_trips(cli, channels, depth, size, interlace, keyed):
    samples = np.random.default_rng(0).integers(2**depth, size=(*size, channels))
    kind = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "bitdepth": depth}
    key = {"transparent": tuple(samples[0, 0].tolist())} if keyed and channels % 2 else {}
    write_png("in.png", samples, interlace=interlace, gamma=0.7, **kind, **key)
    copy(cli, "in.png", "out.png", size)
    values, info = read_png("out.png")
    np.testing.assert_array_equal(values, samples)
    assert info.items() >= (kind | key | {"gamma": 0.7}).items()


@given(sizes, st.sampled_from([1, 2, 4, 8]), st.sampled_from([3, 4]))
def test_a_palette_png_round_trips_as_a_palette(cli, size, depth, channels):
    random = np.random.default_rng(0)
    palette, indices = random.integers(256, size=(2**depth, channels)), random.integers(2**depth, size=size)
    write_png("in.png", indices, bitdepth=depth, palette=palette.tolist())
    copy(cli, "in.png", "out.png", size)
    values, info = read_png("out.png")
    np.testing.assert_array_equal(np.array(info["palette"])[values[..., 0]], palette[indices])
    assert info["bitdepth"] == depth


def test_a_png_of_many_bands_round_trips(cli):
    pixels = np.tile(cat(), (9, 4, 1))
    copy(cli, save("in.png", pixels), "out.png", pixels.shape[:2])
    np.testing.assert_array_equal(load("out.png"), pixels)


@given(
    st.tuples(st.integers(1, 20), st.integers(2, 20)),
    st.sampled_from(["?", "u1", "i1", "u2", "i2", "u4", "i4", "f2", "f4", "f8"]),
    st.integers(1, 5),
    st.integers(1, 4),
    st.sampled_from([None, "lzw", "zlib", "packbits", "zstd"]),
    st.tuples(st.booleans(), st.booleans(), st.booleans(), st.booleans()),
)
def test_tiff_of_every_type_round_trips(cli, size, dtype, channels, pages, compression, switches):
    planar, big_endian, tiled, other_colour = switches
    channels = 1 if dtype == "?" else channels
    shape = (
        (pages, *size) if channels == 1 else (pages, channels, *size) if planar else (pages, *size, channels)
    )
    data = np.random.default_rng(0).integers(0, 2 if dtype == "?" else 99, shape).astype(dtype)
    photometric = {1: "miniswhite", 3: "rgb", 4: "rgb", 5: "separated"}.get(
        channels * other_colour, "minisblack"
    )
    layout = {"planarconfig": "separate" if planar else "contig"} if channels > 1 else {}
    layout |= {"tile": (16, 16)} if tiled else {}
    order = ">" if big_endian else "<"
    tifffile.imwrite(
        "in.tif", data, photometric=photometric, compression=compression, byteorder=order, **layout
    )
    copy(cli, "in.tif", "out.tif", size)
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        np.testing.assert_array_equal(after.asarray(), before.asarray(), strict=True)
        for name in ("photometric", "compression", "planarconfig", "extrasamples", "description"):
            assert getattr(after.pages[0], name) == getattr(before.pages[0], name)


@pytest.mark.parametrize(
    ("mode", "compression"),
    [("1", "group4"), ("P", "tiff_lzw"), ("LA", "raw"), ("RGB", "jpeg"), ("CMYK", "raw")],
)
def test_tiffs_from_libtiff(cli, mode, compression):
    Image.fromarray(cat(64)).convert(mode).save("in.tif", compression=compression)
    copy(cli, "in.tif", "out.tif", (64, 64))
    with Image.open("in.tif") as before, Image.open("out.tif") as after:
        assert after.mode == mode
        difference = np.asarray(after.convert("RGBA")).astype(int) - before.convert("RGBA")
        assert np.abs(difference).max() <= (2 if compression == "jpeg" else 0)


@pytest.mark.parametrize("bits", [4, 12])
def test_packed_tiff_samples(cli, bits):
    data = np.random.default_rng(0).integers(2**bits, size=(9, 11)).astype("u1" if bits < 8 else "u2")
    tifffile.imwrite("in.tif", data, bitspersample=bits)
    copy(cli, "in.tif", "out.tif", data.shape)
    np.testing.assert_array_equal(tifffile.imread("out.tif"), data, strict=True)


@pytest.mark.parametrize("suffix", ["bmp", "webp", "pnm", "tif", "png"])
@pytest.mark.parametrize("noisy", [NOISY_FACE, NOISY_CAT], ids=["grey", "colour"])
def test_lossless_formats_in_and_out_whatever_the_name(cli, suffix, noisy):
    cli("restore", save("in.png", noisy), "-o", "expected.png")
    Path(save(f"in.{suffix}", noisy, lossless=True)).rename("disguised.JPG")
    cli("restore", "disguised.JPG", "-o", f"out.{suffix.upper()}")
    if not (suffix == "webp" and noisy.ndim == 2):
        np.testing.assert_array_equal(load(f"out.{suffix.upper()}"), load("expected.png"))
    assert (
        psnr(
            np.atleast_3d(load("expected.png"))[..., 0], np.atleast_3d(load(f"out.{suffix.upper()}"))[..., 0]
        )
        > 40
    )


@pytest.mark.parametrize(
    "content",
    [
        b"P6\n2 1\n65535\n" + bytes(range(12)),
        b"P5\n# a note\n2 1\n1023\n\x03\xff\x00\x09",
        b"P5\n2 1\n100\n\x21\x64",
        b"P4\n2 1\n\x80",
        b"P5\n2 1\n255\n\x0a\x20" * 2,
    ],
)
def test_pnm_keeps_its_maximum_and_comments(cli, content):
    Path("in.pnm").write_bytes(content)
    copy(cli, "in.pnm", "out.pnm", (1, 2))
    assert Path("out.pnm").read_bytes() == content


@pytest.mark.parametrize(
    "content", [b"P1 2 1 10", b"P2\r\n2 1\r\n255\r\n0 #x\r\n255\r\n", b"P3\t2 1 255 0 0 0 255 255 255"]
)
def test_plain_pnm(cli, content):
    Path("in.pnm").write_bytes(content)
    copy(cli, "in.pnm", "out.png", (1, 2))
    assert np.asarray(Image.open("out.png").convert("L")).tolist() == [[0, 255]]


@pytest.mark.parametrize("source", ["png", "tif", "jpg", "webp"])
@pytest.mark.parametrize("target", ["png", "tif", "jpg", "webp"])
def test_metadata_survives_between_formats(cli, source, target):
    save(f"in.{source}", NOISY_CAT, icc_profile=ICC, exif=exif().tobytes(), dpi=(300, 150))
    cli("restore", f"in.{source}", "-o", f"out.{target}")
    with Image.open(f"out.{target}") as image:
        assert image.info["icc_profile"] == ICC
        assert (image.getexif()[274], image.getexif()[271]) == (6, "Maker")
        assert image.getexif().get_ifd(34665)[36867] == "2020:01:02 03:04:05"
        if "webp" not in (source, target):
            assert [float(dots) for dots in image.info["dpi"]] == pytest.approx([300, 150], abs=0.1)


def test_png_text_survives(cli):
    notes = PngImagePlugin.PngInfo()
    notes.add_text("Description", "a café", zip=True)
    notes.add_itxt("Title", "猫")
    save("in.png", NOISY_FACE, pnginfo=notes)
    for source, target in (("in.png", "out.png"), ("in.png", "out.tif"), ("out.tif", "back.png")):
        cli("restore", source, "-o", target)
    for name in ("out.png", "back.png"):
        assert Image.open(name).text == {"Description": "a café", "Title": "猫"}


@pytest.mark.parametrize("options", [{}, {"truncate": True}, {"compression": "zlib"}])
def test_an_imagej_hyperstack_stays_one(cli, options):
    clean = np.stack([face(48).astype(np.uint16) * gain for gain in (9, 10, 11, 12, 13, 14)]).reshape(
        2, 3, 48, 48
    )
    noisy = add_noise(clean.reshape(-1, 48), 0.2, seed=0).reshape(clean.shape)
    notes = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdef")}
    tifffile.imwrite("in.tif", noisy, imagej=True, resolution=(2.5, 2.5), metadata=notes, **options)
    assert cli("restore", "in.tif", "--json").records[0]["frames"] == 6
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("in.restored.tif") as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert after.pages[0].resolution == (2.5, 2.5)
        assert (after.series[0].dataoffset is None) == ("compression" in options)
        assert psnr(clean.reshape(-1, 48), after.asarray().reshape(-1, 48)) > 33


def test_a_three_page_stack_is_not_rgb_and_one_mask_serves_it(cli):
    stack = np.stack([np.full((20, 20), value, np.float32) for value in (-5, 0.25, 7e5)])
    broken, mask = stack.copy(), np.zeros((20, 20), np.uint8)
    broken[:, 7], mask[7] = 99, 1
    tifffile.imwrite("in.tif", broken, photometric="minisblack")
    cli("restore", "in.tif", "--mask", save("mask.png", mask), "--mask-out", "used.tif")
    with tifffile.TiffFile("in.restored.tif") as out:
        np.testing.assert_array_equal([page.asarray() for page in out.pages], stack)
    assert tifffile.imread("used.tif").shape == stack.shape


def test_pages_keep_their_own_tags_and_a_tiny_stack_its_layout(cli):
    stack = np.uint8([[[84, 63]], [[50, 26]]])
    tifffile.imwrite("tiny.tif", stack)
    copy(cli, "tiny.tif", "out.tif", (1, 2))
    np.testing.assert_array_equal(tifffile.imread("out.tif"), stack)
    for word in ("one", "two"):
        tifffile.imwrite("in.tif", face(9), description=word, metadata=None, append=True)
    copy(cli, "in.tif", "out.tif", (9, 9))
    with tifffile.TiffFile("out.tif") as out:
        assert [page.description for page in out.pages] == ["one", "two"]


def test_a_stacks_bytes_do_not_depend_on_jobs(cli):
    tifffile.imwrite("in.tif", np.stack([add_noise(face(40), tenths / 10, seed=0) for tenths in range(9)]))
    for jobs in (1, 3):
        cli("restore", "in.tif", "-o", f"{jobs}.tif", "-j", jobs)
    assert Path("1.tif").read_bytes() == Path("3.tif").read_bytes()


def test_a_dark_frame_does_not_lower_a_stacks_range(cli):
    tifffile.imwrite("in.tif", np.stack([np.full((20, 20), value, np.uint16) for value in (100, 3000)]))
    cli("add-noise", "in.tif", "-d", "0.5")
    assert tifffile.imread("in.noisy.tif").max(axis=(1, 2)).tolist() == [4095, 4095]


@pytest.mark.parametrize("source", ["gif", "png", "webp"])
@pytest.mark.parametrize("target", ["gif", "png", "webp"])
@pytest.mark.parametrize("see_through", [False, True])
def test_animations_keep_every_frame(cli, source, target, see_through):
    frames = np.zeros((3, 20, 24, 4), np.uint8)
    frames[:, 3 * see_through :] = (40, 90, 200, 255)
    for number, frame in enumerate(frames):
        frame[8:12, 4 * number : 4 * number + 3, :3] = (200, 50 * number, 9)
    first, *rest = map(Image.fromarray, frames)
    first.save(
        f"in.{source}", save_all=True, append_images=rest, duration=[50, 70, 90], loop=0, lossless=True
    )
    copy(cli, f"in.{source}", f"out.{target}", (20, 24))
    pixels, durations = zip(*shown_frames(f"out.{target}"), strict=True)
    np.testing.assert_array_equal(np.array(pixels) * (np.array(pixels)[..., 3:] > 0), frames)
    assert durations == (50, 70, 90)


@pytest.mark.parametrize(
    ("blend", "disposal", "still"), [(1, 0, False), (1, 1, False), (0, 1, True), (0, 2, False)]
)
def test_apng_is_composed_as_a_viewer_would(cli, blend, disposal, still):
    frames = np.random.default_rng(0).integers(256, size=(4, 9, 9, 4), dtype=np.uint8)
    frames[..., 3] = 255 * (frames[..., 3] > 99)
    first, *rest = map(Image.fromarray, frames)
    first.save(
        "in.png",
        save_all=True,
        append_images=rest,
        blend=blend,
        disposal=disposal,
        default_image=still,
        duration=30,
    )
    copy(cli, "in.png", "out.png", (9, 9))
    with Image.open("in.png") as before, Image.open("out.png") as after:
        assert (after.n_frames, after.default_image) == (4, still)
        for a, b in zip(
            *(map(np.asarray, ImageSequence.Iterator(image)) for image in (before, after)), strict=True
        ):
            np.testing.assert_array_equal(a * (a[..., 3:] > 0), b * (b[..., 3:] > 0))


@pytest.mark.parametrize("suffix", ["png", "gif", "bmp", "tif"])
def test_a_palette_is_restored_as_colours(cli, suffix):
    indexed = Image.fromarray(cat(64)).quantize(200)
    clean, hits = np.asarray(indexed.convert("RGB")), add_noise(np.full((64, 64), 9, np.uint8), 0.1, seed=0)
    noisy = Image.fromarray(np.where(hits == 9, indexed, 200 + (hits > 0)).astype(np.uint8))
    noisy.putpalette([*indexed.getpalette()[:600], 0, 0, 0, 255, 255, 255])
    noisy.save(f"in.{suffix}")
    cli("restore", f"in.{suffix}", "-o", f"out.{suffix}")
    restored = np.asarray(Image.open(f"out.{suffix}").convert("RGB"))
    np.testing.assert_array_equal(restored[hits == 9], clean[hits == 9])
    assert psnr(clean, restored) > 38


def test_transparency_is_carried_through(cli):
    alpha = add_noise(face(64), 0.3, seed=1)
    cli("restore", save("rgba.png", np.dstack([NOISY_CAT, alpha])))
    np.testing.assert_array_equal(load("rgba.restored.png")[..., 3], alpha)
    for key in (0, int(np.median(face(64)))):
        cli("restore", save("keyed.png", NOISY_FACE, transparency=key))
        np.testing.assert_array_equal(load("keyed.restored.png") == key, key == NOISY_FACE)
        assert Image.open("keyed.restored.png").info["transparency"] == key


def test_min_is_white_is_shown_and_filtered_the_right_way_up(cli):
    tifffile.imwrite("in.tif", ~NOISY_FACE, photometric="miniswhite")
    cli("restore", "in.tif", "-o", "out.png", "--only", "salt")
    assert not load("out.png")[NOISY_FACE == 0].any()
    assert (load("out.png") == 255).sum() < 0.2 * (NOISY_FACE == 255).sum()


def test_cmyk_jpeg_goes_to_tiff(cli):
    Image.fromarray(cat()).convert("CMYK").save("in.jpg")
    cli("restore", "in.jpg")
    np.testing.assert_array_equal(load("in.restored.tif"), load("in.jpg"))


@pytest.mark.parametrize(
    ("data", "target", "cause"),
    [
        (np.zeros((9, 9), "u2"), "out.jpg", "uint16 samples; use .png"),
        (np.zeros((9, 9), "f4"), "out.png", "float32 samples; use .tif"),
        (np.zeros((2, 9, 9), "u1"), "out.bmp", "2 frames"),
        (np.zeros((9, 9, 4), "u1"), "out.jpg", "transparency"),
        (cat(), "out.gif", "256 colours"),
    ],
)
def test_a_format_that_cannot_hold_the_data_is_refused(cli, data, target, cause):
    tifffile.imwrite("in.tif", data)
    cli("restore", "in.tif", "-o", target, check=False).one_error(1, target, cause)
    assert [path.name for path in Path().iterdir()] == ["in.tif"]


def test_jpeg_output_is_explained(cli):
    assert "changes every pixel" in cli("restore", save("in.png", NOISY_FACE), "-o", "out.jpg").err


def test_the_pixel_limit_is_read_from_the_header(cli):
    header = Chunk(b"IHDR", struct.pack(">IIBBBBB", 50_000, 50_000, 8, 0, 0, 0, 0))
    Path("huge.png").write_bytes(SIGNATURE + header.encoded())
    cli("restore", "huge.png", check=False).one_error(1, "huge.png", "50000x50000", "--max-pixels")


@pytest.mark.parametrize("name", WRITTEN)
def test_every_format_is_written_recognised_and_limited(cli, name):
    [record] = cli(
        "add-noise", save("in.png", face(20)), "-d", 0, "-o", "out/", "--format", name, "--json"
    ).records
    Path(record["output"]).rename("nameless")
    cli("detect", "nameless", "--max-pixels", 399, check=False).one_error(1, "20x20")
    cli(
        "psnr",
        "in.png",
        "nameless",
        "--max-pixels",
        400,
        "--min",
        999 if FORMATS[name].holds.lossless else 40,
    )


@pytest.mark.parametrize(
    "name",
    [
        "a.zip/b.png",
        *(
            pytest.param(name, marks=needs_any_name)
            for name in ("imageio:chelsea.png", "<bytes>", "file:x.png")
        ),
    ],
)
def test_a_name_is_only_ever_a_local_path(cli, name):
    cli("restore", name, "-o", "out.png", check=False).one_error(1, native(name), "no such file")
    save(name, NOISY_FACE, format="PNG")
    assert cli("restore", name, "-o", "out.png", "--json").records[0]["noisy"]


def encoded(kind):
    name, *variant = kind.split()
    first, *rest = (Image.fromarray(np.roll(NOISY_CAT[:24, :24], shift, axis=0)) for shift in range(3))
    options = {"save_all": True, "append_images": rest} if variant else {}
    first.save(
        data := io.BytesIO(), name, **options, **({"compression": "tiff_lzw"} if "lzw" in variant else {})
    )
    return data.getvalue()


KINDS = [
    "PNG",
    "PNG frames",
    "TIFF",
    "TIFF frames",
    "TIFF lzw",
    "BMP",
    "PPM",
    "WEBP",
    "WEBP frames",
    "JPEG",
    "GIF frames",
]


@pytest.mark.parametrize("kind", KINDS)
@given(st.floats(0, 0.98))
def test_a_truncated_file_is_one_clear_error(cli, kind, share):
    data = encoded(kind)
    Path("cut").write_bytes(data[: int(share * len(data))])
    cli("restore", "cut", "-o", "out.tif", check=False).one_error(1, "cut")
    assert [path.name for path in Path().iterdir()] == ["cut"]


@pytest.mark.parametrize("kind", KINDS)
@given(
    st.lists(
        st.tuples(st.integers(0, 250) | st.integers(-250, 9999), st.integers(0, 255)), min_size=1, max_size=4
    )
)
def test_a_damaged_file_is_restored_or_one_clear_error(cli, kind, changes):
    data = bytearray(encoded(kind))
    for place, value in changes:
        data[place % len(data)] = value
    Path("bad").write_bytes(data)
    Path("out.tif").unlink(missing_ok=True)
    ran = cli("restore", "bad", "-o", "out.tif", "-q", "--max-pixels", 99_999, "--max-iter", 3, check=False)
    if ran.status:
        ran.one_error(1, "bad")
    assert sorted(path.name for path in Path().iterdir()) == ["bad"] + ["out.tif"] * (not ran.status)


@pytest.mark.parametrize("suffix", ["fits", "fits.gz", "h5", "npy", "jp2", "avif", "tga"])
@pytest.mark.parametrize("share", [0.002, 0.03, 0.3, 0.6])
def test_a_truncated_data_file_is_one_clear_error(cli, suffix, share):
    cli("add-noise", save("in.png", NOISY_FACE), "-d", 0, "-o", name := f"cut.{suffix}")
    Path(name).write_bytes(Path(name).read_bytes()[: int(share * Path(name).stat().st_size)])
    cli("restore", name, "-o", "out.tif", check=False).one_error(1, name)
    assert not Path("out.tif").exists()
