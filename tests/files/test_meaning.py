"""Values keep their meaning: indices, nodata, masks, colour tables and the links between files."""

import io
import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import rasterio
import tifffile
from pictures import cat, face, load, save
from PIL import Image, ImageSequence

from denoise_cli import add_noise, psnr
from denoise_cli.files.png.chunks import Chunk

CLASSES = np.repeat(np.uint8([1, 2, 3, 4]), 24)[None].repeat(96, axis=0)
COLOURS = [0, 0, 0, 30, 120, 30, 30, 120, 30, 200, 180, 90, 200, 180, 90, 255, 255, 255]
HITS = add_noise(np.full((96, 96), 9, np.uint8), 0.05, seed=0)
GREEN = np.outer([0, 256, 0], np.arange(256)).astype(np.uint16)


def geotiff(name, bands, mask=None, **options):
    bands = bands[None] if bands.ndim == 2 else bands
    shape = {"count": len(bands), "height": bands.shape[1], "width": bands.shape[2], "dtype": bands.dtype}
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True),
        rasterio.open(name, "w", "GTiff", **shape, **place, **options) as file,
    ):
        file.write(bands)
        if mask is not None:
            file.write_mask(mask)
            file.build_overviews([2])
    return name


def gdal(name, **options):
    with rasterio.open(name, **options) as file:
        return file.read(masked=True)


def indexed(indices):
    image = Image.fromarray(indices)
    image.putpalette(COLOURS)
    return image


@pytest.mark.parametrize("source", ["png", "tif", "gif", "bmp"])
@pytest.mark.parametrize("target", ["png", "tif", "gif", "bmp"])
def test_unflagged_pixels_keep_their_index_and_no_class_is_invented(cli, source, target):
    noisy = np.where(HITS == 9, CLASSES, HITS // 51)
    indexed(noisy).save(f"in.{source}", optimize=False)
    cli("restore", f"in.{source}", "-o", f"out.{target}")
    np.testing.assert_array_equal(load(f"out.{target}")[HITS == 9], CLASSES[HITS == 9])
    assert set(np.unique(load(f"out.{target}"))) == {1, 2, 3, 4}


@pytest.mark.parametrize("suffix", ["gif", "png"])
def test_an_animation_with_one_palette_keeps_its_indices(cli, suffix):
    frames = [CLASSES, CLASSES[:, ::-1].copy()]
    indexed(frames[0]).save(f"in.{suffix}", save_all=True, append_images=[indexed(frames[1])], optimize=False)
    cli("restore", f"in.{suffix}", "-o", f"out.{suffix}")
    if suffix == "gif":
        found = imagecodecs.gif_decode(Path("out.gif").read_bytes(), asrgb=False)
    else:
        found = [np.asarray(frame) for frame in ImageSequence.Iterator(Image.open("out.png"))]
    np.testing.assert_array_equal(found, frames)


@pytest.mark.parametrize(
    ("dtype", "nodata", "compress"),
    [
        ("f4", np.nan, "lerc"),
        ("f4", np.nan, None),
        ("f4", -3.4028235e38, "lzw"),
        ("i2", -32768, None),
        ("u1", 0, "lzw"),
    ],
)
@pytest.mark.parametrize("noise", ["auto", "random", "outliers"])
def test_nodata_is_never_flagged_changed_or_used(cli, dtype, nodata, compress, noise):
    clean = np.linspace(60, 120, 96).round()[None].repeat(96, axis=0).astype(dtype)
    gaps = (HITS == 0) | (np.arange(96) < 40)
    damaged = np.where(np.random.default_rng(0).random(gaps.shape) < 0.01, 255, clean)
    geotiff("in.tif", np.where(gaps, nodata, damaged).astype(dtype), nodata=nodata, compress=compress)
    cli("restore", "in.tif", "-o", "out.tif", "--noise", noise, "--mask-out", "mask.png")
    [restored] = gdal("out.tif")
    np.testing.assert_array_equal(restored.mask, gaps)
    assert not load("mask.png")[gaps].any()
    assert np.abs(restored - clean.astype(float)).max() < 5
    cli("add-noise", "in.tif", "-o", "noisy.tif", "-d", 0.3)
    np.testing.assert_array_equal(gdal("noisy.tif")[0].mask, gaps)
    assert gdal("noisy.tif").min() >= 0


@pytest.mark.parametrize("options", [{}, {"compress": "deflate", "tiled": True}])
def test_a_validity_mask_survives_and_hides_its_pixels(cli, options):
    valid = np.broadcast_to(np.arange(96) >= 40, (96, 96))
    bands = add_noise(cat(96), 0.1, seed=0).transpose(2, 0, 1)
    cli("restore", geotiff("in.tif", bands, valid, **options), "-o", "out.tif")
    np.testing.assert_array_equal(gdal("out.tif").mask[0], ~valid)
    np.testing.assert_array_equal(
        gdal("out.tif", overview_level=0).mask, gdal("in.tif", overview_level=0).mask
    )
    np.testing.assert_array_equal(gdal("out.tif").data[..., :40], bands[..., :40])
    assert psnr(cat(96)[:, 40:], gdal("out.tif").data.transpose(1, 2, 0)[:, 40:]) > 40


@pytest.mark.parametrize(
    ("dtype", "count", "options"),
    [
        ("f4", 1, {"compress": "lzw", "predictor": 2}),
        ("f8", 3, {"compress": "deflate", "predictor": 2}),
        ("i8", 1, {"compress": "lzw", "predictor": 2}),
        ("f4", 3, {"compress": "lerc_deflate", "tiled": True}),
        ("u2", 2, {"compress": "lerc", "interleave": "band"}),
        ("u1", 4, {"compress": "lerc", "photometric": "rgb", "alpha": "yes"}),
        ("u2", 1, {"nbits": 12}),
    ],
)
def test_rasters_come_back_as_gdal_read_them(cli, dtype, count, options):
    bands = np.stack([face(70) // 2 + band for band in range(count)]).astype(dtype)
    if "alpha" in options:
        bands *= bands[3] > 30
        bands[3] = 255 * (bands[3] > 0)
    cli("restore", geotiff("in.tif", bands, **options), "-o", "out.tif")
    np.testing.assert_array_equal(gdal("out.tif").data, bands, strict=True)


@pytest.mark.parametrize("dtype", ["u1", "u2"])
@pytest.mark.parametrize("compression", [None, "zlib"])
def test_an_imagej_stack_keeps_its_colour_table_and_its_run_of_planes(cli, dtype, compression):
    clean = np.stack([face(64) // 2 + 20 * plane for plane in range(4)]).astype(dtype).reshape(-1, 64)
    noisy = add_noise(clean, 0.1, seed=0).reshape(4, 64, 64)
    tifffile.imwrite(
        "in.tif", noisy, imagej=True, colormap=GREEN, compression=compression, metadata={"axes": "ZYX"}
    )
    cli("restore", "in.tif", "-o", "out.tif")
    with tifffile.TiffFile("out.tif") as out:
        np.testing.assert_array_equal(out.pages[0].colormap, GREEN)
        assert psnr(clean, out.asarray().reshape(-1, 64)) > 40
        assert (
            compression
            or np.diff([page.dataoffsets[0] for page in out.pages]).tolist() == [noisy[0].nbytes] * 3
        )


def test_a_colour_table_keeps_its_look_in_png(cli):
    tifffile.imwrite("in.tif", face(), imagej=True, colormap=GREEN)
    cli("restore", "in.tif", "-o", "out.png")
    np.testing.assert_array_equal(
        Image.open("out.png").convert("RGB"), face()[..., None] * np.uint8([0, 1, 0])
    )


@pytest.fixture
def ome_set(cli):
    clean = np.stack([face(64), face(64).T])
    ids = [f"urn:uuid:00000000-0000-0000-0000-00000000000{z}" for z in range(2)]
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1"><UUID FileName="a&amp;{z}.ome.tif">{ids[z]}</UUID></TiffData>'
        for z in range(2)
    )
    sizes = 'SizeX="64" SizeY="64" SizeZ="2" SizeC="1" SizeT="1"'
    pixels = f'<Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>{planes}</Pixels>'
    for z, compression in enumerate((None, "zlib")):
        xml = f'<?xml version="1.0"?><OME UUID="{ids[z]}"><Image ID="Image:0">{pixels}</Image></OME>'
        noisy = add_noise(clean[z], 0.1, seed=z)
        tifffile.imwrite(
            f"a&{z}.ome.tif", noisy, description=xml, metadata=None, ome=False, compression=compression
        )
    return clean


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("words", "name"),
    [([], "a&{}.ome.restored.tif"), (["-o", "out/"], "out/a&{}.ome.tif"), (["--in-place"], "a&{}.ome.tif")],
)
def test_the_outputs_of_an_ome_set_name_each_other(cli, ome_set, words, name):
    assert "warning" not in cli("restore", ".", *words).err
    for z in range(2):
        assert psnr(ome_set.reshape(-1, 64), tifffile.imread(name.format(z)).reshape(-1, 64)) > 35


def test_one_file_of_an_ome_set_says_what_it_lacks(cli, ome_set):
    assert "needs a&1.ome.restored.tif" in cli("restore", "a&0.ome.tif", "-o", "one.tif").err
    assert b'"a&amp;1.ome.tif"' not in Path("one.tif").read_bytes()


def test_premultiplied_alpha_keeps_its_look(cli):
    tifffile.imwrite(
        "in.tif", np.full((9, 9, 4), (100, 50, 0, 128), np.uint8), photometric="rgb", extrasamples=[1]
    )
    assert "premultiplied" in cli("restore", "in.tif", "-o", "out.png").err
    assert load("out.png")[0, 0].tolist() == [199, 100, 0, 128]


def test_a_conversion_that_changes_the_look_or_the_meaning_warns(cli):
    Path("in.pgm").write_bytes(b"P5 2 1 1023\n\x03\xff\x00\x09")
    assert "1023 is white" in cli("restore", "in.pgm", "-o", "out.png").err
    assert load("out.png").tolist() == [[1023, 9]]
    tifffile.imwrite("in.tif", np.full((9, 9, 4), 99, np.uint8), photometric="rgb", extrasamples=[0])
    assert "as transparency" in cli("restore", "in.tif", "-o", "out.png").err
    assert (
        "nodata value, georeferencing"
        in cli("restore", geotiff("geo.tif", face(), nodata=0), "-o", "out.png").err
    )


def test_a_bad_checksum_on_a_note_and_a_missing_gif_trailer_are_no_refusal(cli):
    data = Path(save("in.png", face())).read_bytes()
    Path("in.png").write_bytes(data[:33] + Chunk(b"tEXt", b"a\0b").encoded()[:-4] + bytes(4) + data[33:])
    Path("in.gif").write_bytes(Path(save("in.gif", face())).read_bytes()[:-1])
    for name in ("in.gif", "in.png"):
        cli("restore", name, "-o", "out.png")
        np.testing.assert_array_equal(Image.open("out.png").convert("L"), face())
    assert Image.open("out.png").text == {"a": "b"}


def bmp(width, height, bits, compression, extra, data, header=40):
    start = 54 + len(extra)
    fields = struct.pack("<IiiHHIIiiII", header, width, height, 1, bits, compression, len(data), 0, 0, 0, 0)
    return b"BM" + struct.pack("<I4xI", start + len(data), start) + fields + extra + data


@pytest.mark.parametrize(
    "content",
    [
        bmp(2, 1, 16, 3, struct.pack("<3I", 0xF800, 0x7E0, 0x1F), b"\x00\xf8\x1f\x04"),
        bmp(2, 1, 32, 3, struct.pack("<3I", 0xFF000000, 0xFF0000, 0xFF00), bytes(range(8))),
        bmp(2, 1, 32, 3, struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000), bytes(range(8)), header=56),
    ],
)
@pytest.mark.parametrize("target", ["out.png", "out.bmp"])
def test_bit_field_bmp(cli, content, target):
    Path("in.bmp").write_bytes(content)
    cli("restore", "in.bmp", "-o", target)
    np.testing.assert_array_equal(load(target), load("in.bmp"))


def test_rle4_with_an_odd_run(cli):
    palette = b"".join(bytes([0, 0, 10 * index, 0]) for index in range(16))
    Path("in.bmp").write_bytes(bmp(5, 1, 4, 2, palette, b"\0\3\x12\x30\2\x45\0\0\0\1"))
    cli("restore", "in.bmp", "-o", "out.png")
    assert load("out.png").tolist() == [[1, 2, 3, 4, 5]]


def test_rle8_with_a_jump_and_an_early_end(cli):
    palette = b"".join(bytes([0, 0, index, 0]) for index in range(256))
    runs = b"\2\7\0\2\1\1\1\x09\0\0\0\3\1\2\3\0\0\1"
    Path("in.bmp").write_bytes(bmp(4, 4, 8, 1, palette, runs))
    cli("restore", "in.bmp", "-o", "out.png")
    assert load("out.png")[::-1].tolist() == [[7, 7, 0, 0], [0, 0, 0, 9], [1, 2, 3, 0], [0, 0, 0, 0]]
    Path("in.bmp").write_bytes(bmp(4, 4, 8, 1, palette, runs[:-2]))
    cli("restore", "in.bmp", check=False).one_error(1, "cut short")


@pytest.mark.parametrize("orientation", range(1, 9))
def test_old_style_jpeg_tiff(cli, orientation):
    Image.fromarray(cat(64)[:48]).save(coded := io.BytesIO(), "JPEG", subsampling=0)
    data = coded.getvalue()
    values = {
        256: 64,
        257: 48,
        258: 8,
        259: 6,
        262: 6,
        273: 8,
        274: orientation,
        277: 3,
        278: 48,
        279: len(data),
    }
    values |= {512: 1, 513: 8, 514: len(data)}
    tags = b"".join(struct.pack("<HHII", code, 4, 1, value) for code, value in values.items())
    Path("in.tif").write_bytes(
        b"II*\0" + struct.pack("<I", 8 + len(data)) + data + struct.pack("<H", 13) + tags + bytes(4)
    )
    cli("restore", "in.tif", "-o", "out.tif")
    assert psnr(load(coded), tifffile.imread("out.tif")) > 45


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("planar", ["contig", "separate"])
def test_a_volume_stays_a_volume(cli, planar, compression):
    volume = np.stack([cat(32) + step for step in range(5)])
    mask = np.eye(32, dtype=bool)
    stored = np.moveaxis(volume, 3, 0) if planar == "separate" else volume
    options = {"photometric": "rgb", "planarconfig": planar, "compression": compression}
    tifffile.imwrite("a.tif", stored, volumetric=True, **options)
    cli("restore", "a.tif", "--in-place", "--mask", save("mask.png", mask))
    with tifffile.TiffFile("a.tif") as file:
        [page] = file.pages
        after = np.moveaxis(page.asarray(), 0, 3) if planar == "separate" else page.asarray()
    np.testing.assert_array_equal(after[:, ~mask], volume[:, ~mask])
    assert (after != volume).any()


def moving_with_hidden_colours():
    frames = [np.dstack([cat(48), np.full((48, 48), 255, np.uint8)]) for _ in range(3)]
    for number, frame in enumerate(frames):
        frame[:20, :, 3] = 0
        frame[5 + number : 31, 7:12, :3] = 90
    return frames


def test_an_animated_webp_keeps_the_colours_that_transparency_hides(cli):
    frames = moving_with_hidden_colours()
    first, *rest = map(Image.fromarray, frames)
    first.save("a.png", save_all=True, append_images=rest, duration=[10, 20, 30], loop=3)
    cli("restore", "a.png", "-o", "a.webp")
    with Image.open("a.webp") as image:
        shown = [(np.array(frame), frame.info["duration"]) for frame in ImageSequence.Iterator(image)]
        assert image.info["loop"] == 3
    np.testing.assert_array_equal([pixels for pixels, _ in shown], frames)
    assert [delay for _, delay in shown] == [10, 20, 30]


def test_an_animated_webp_keeps_its_background_and_metadata_in_place(cli):
    first, *rest = (Image.fromarray(add_noise(cat(48), 0.1, seed=seed)) for seed in range(2))
    notes = {"background": (255, 9, 0, 200), "icc_profile": b"odd", "xmp": b"<x/>", "loop": 2}
    first.save("a.webp", save_all=True, append_images=rest, lossless=True, **notes)
    assert cli("restore", "a.webp", "--in-place", "--json").records[0]["noisy"]
    with Image.open("a.webp") as image:
        assert image.info.items() >= notes.items()
