"""Scans are built here from the physics: dirt and dyes each let a share of the light through."""

import numpy as np
import pytest
import tifffile
from pictures import load, sample, save
from scipy import ndimage

from denoise_cli import DenoiseError, detect, psnr, restore

CLEAN = sample("chelsea")[20:220, 100:340].clip(20, 240)


def through_dirt():
    opacity, random = np.zeros(CLEAN.shape[:2]), np.random.default_rng(0)
    for row, column, side in random.integers((5, 5, 2), (190, 230, 7), (30, 3)):
        opacity[row : row + side, column : column + side] = random.uniform(0.3, 0.95)
    opacity[np.arange(40, 160), np.arange(40, 160) // 2 + 60] = 0.9
    return 1 - ndimage.gaussian_filter(opacity, 0.5)


THROUGH = through_dirt()
DIRTY = np.rint(CLEAN * THROUGH[..., None]).astype(np.uint8)


def plane_of(through=THROUGH, crosstalk=0.1):
    noise = np.random.default_rng(1).normal(0, 1.5, through.shape)
    return np.rint(235 * through * (CLEAN[..., 0] / 255) ** crosstalk + noise).clip(0, 255).astype(np.uint8)


PLANE = plane_of()


def deep(pixels):
    return pixels.astype(np.uint16) * 257


@pytest.mark.parametrize("stored", [np.asarray, deep, lambda pixels: pixels / np.float32(255)])
@pytest.mark.parametrize("shift", [(0, 0), (3, -4)])
def test_dirt_goes_and_the_picture_stays(stored, shift):
    result = restore(stored(DIRTY), infrared=stored(np.roll(PLANE, shift, (0, 1))), grain=False)
    assert psnr(stored(CLEAN), result.image) > psnr(CLEAN, DIRTY) + 12
    assert result.mask[THROUGH < 0.8].mean() > 0.99
    assert result.mask[ndimage.minimum_filter(THROUGH, 5) > 0.99].mean() < 0.002
    assert result.noise == "infrared"


def test_a_negative_that_was_inverted_has_bright_dirt():
    assert psnr(~CLEAN, restore(~DIRTY, infrared=PLANE, grain=False).image) > psnr(CLEAN, DIRTY) + 10
    flagged = [detect(~DIRTY, infrared=PLANE, only=only).any() for only in ("salt", "pepper")]
    assert flagged == [True, False]


@pytest.mark.parametrize("crosstalk", [0, 0.1, 0.2])
def test_the_faint_copy_of_the_picture_is_not_dirt(crosstalk):
    assert not detect(CLEAN, infrared=plane_of(np.ones_like(THROUGH), crosstalk)).any()


@pytest.mark.parametrize("width", [5, 21, 70])
def test_the_film_holder_is_not_dirt(width):
    through = THROUGH.copy()
    through[:, :width] = through[-width:] = 0.02
    mask = detect(np.rint(CLEAN * through[..., None]).astype(np.uint8), infrared=plane_of(through))
    assert mask[through == 0.02].mean() < 0.01
    assert mask[:100, 100:][THROUGH[:100, 100:] < 0.8].all()


@pytest.mark.parametrize(
    ("plane", "words"),
    [
        (None, "no infrared plane"),
        (np.full_like(PLANE, 255), "no infrared plane"),
        (PLANE[1:], "infrared plane"),
        (plane_of(crosstalk=0.9), "shows the picture"),
    ],
)
def test_a_plane_that_is_of_no_use_is_refused(cli, plane, words):
    with pytest.raises(DenoiseError, match=words):
        restore(DIRTY, noise="infrared", infrared=plane)
    flags = ["--noise", "infrared"] if plane is None else ["--infrared", save("plane.png", plane)]
    cli("restore", save("scan.png", DIRTY), *flags, check=False).one_error(1, words)


def write_scan(layout, compression=None):
    scan, plane, options = deep(DIRTY), deep(PLANE), {"compression": compression, "metadata": None}
    with tifffile.TiffWriter("scan.tif") as file:
        if layout in ("unspecified", "unassalpha"):
            file.write(np.dstack([scan, plane]), photometric="rgb", extrasamples=[layout], **options)
            return
        file.write(scan, **options)
        if layout == "silverfast":
            file.write(scan[::4, ::4], subfiletype=1, **options)
        file.write(plane, subfiletype=0, **options)
    if layout == "silverfast":
        with tifffile.TiffFile("scan.tif", mode="r+") as file:
            file.pages[2].tags[254].overwrite(4)


def pages_of(name):
    with tifffile.TiffFile(name) as file:
        return [
            (page.asarray(), page.subfiletype, page.photometric, page.extrasamples) for page in file.pages
        ]


LAYOUTS = ["unspecified", "unassalpha", "page", "silverfast"]


@pytest.mark.parametrize("compression", [None, "zlib"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_plane_is_found_in_the_file_and_kept(cli, layout, compression):
    write_scan(layout, compression)
    expected = pages_of("scan.tif")
    expected[0][0][..., :3] = restore(deep(DIRTY), infrared=deep(PLANE)).image
    assert cli("restore", "scan.tif", "--in-place", "--noise", "infrared", "-q").err == ""
    np.testing.assert_equal(pages_of("scan.tif"), expected)


def test_a_plane_that_is_marked_as_a_mask_keeps_its_grey_levels(cli):
    write_scan("silverfast", "zlib")
    cli("restore", "scan.tif", "-o", "out.tif")
    np.testing.assert_equal(pages_of("out.tif"), pages_of("scan.tif"))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_bare_command_advises_it(cli, layout):
    write_scan(layout)
    assert "try --noise infrared" in cli("restore", "scan.tif").err
    assert "try --noise" not in cli("restore", "scan.tif", "--noise", "infrared").err


def test_transparency_is_not_taken_for_a_plane(cli):
    rows, columns = np.indices(PLANE.shape)
    for alpha in (255 + 0 * rows, 255 * (rows > 20), 255 - rows // 2, CLEAN[..., 1], columns):
        assert restore(np.dstack([CLEAN, alpha.astype(np.uint8)])).advice is None
    assert "try --noise infrared" in restore(np.dstack([CLEAN, PLANE])).advice


def test_a_plane_given_as_a_mask_is_pointed_out(cli):
    for plane in (PLANE, PLANE * (THROUGH > 0.5)):
        ran = cli("restore", save("scan.png", DIRTY), "--mask", save("plane.png", plane), check=False)
        assert "give it to --infrared" in ran.err


@pytest.mark.parametrize("name", ["planes/{}.png", "planes/{}.tif", "planes/{}-ir.png", "scans/{}_IR.png"])
def test_planes_are_matched_by_name(cli, name):
    for stem, way in (("a", 1), ("b", -1)):
        save(f"scans/{stem}.png", DIRTY[::way])
        save(name.format(stem), PLANE[::way])
    records = cli("restore", "scans", "-o", "out", "--infrared", name.split("/")[0], "--json").records
    assert len(records) == 2
    np.testing.assert_array_equal(load("out/b.png"), restore(DIRTY[::-1], infrared=PLANE[::-1]).image)


def test_no_scan_takes_a_plane_that_is_not_its_own(cli):
    for stem in "ab":
        save(f"scans/{stem}.png", DIRTY)
    ran = cli("restore", "scans", "-o", "out", "--infrared", save("plane.png", PLANE), check=False)
    ran.one_error(2, "several scans")
    cli("restore", "scans/a.png", "--infrared", "scans", check=False).one_error(1, "no infrared plane named")


def test_the_plane_may_come_from_the_raw_scan(cli):
    write_scan("silverfast")
    cli("detect", save("positive.png", ~DIRTY), "--infrared", "scan.tif", "-o", "mask.png")
    np.testing.assert_array_equal(load("mask.png") > 0, detect(~DIRTY, infrared=deep(PLANE)))
