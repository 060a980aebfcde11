"""FITS stays FITS, checked with astropy's own reader."""

import gzip
from pathlib import Path

import fitsio
import numpy as np
import pytest
from astropy.io import fits
from pictures import face, load, save
from systems import native

from denoise_cli import psnr

HITS = np.s_[5:60:9, 7:60:11]
CLEAN = face(64) // 8 + np.random.default_rng(0).integers(4, size=(64, 64))


def frame(dtype="f4", offset=0):
    """A frame with hot pixels."""
    values = CLEAN + np.random.default_rng(1).random(CLEAN.shape) * (np.dtype(dtype).kind == "f")
    values[HITS] += 90
    return (values + offset).astype(dtype)


def restored(cli, *words, source="in.fits", target="out.fits"):
    cli("restore", source, "-o", target, "--noise", "outliers", "--mask-out", "mask.fits", *words)
    with fits.open(target, checksum=True, lazy_load_hdus=False, memmap=False) as units:
        assert all(unit.data is None or unit.data.size for unit in units)
    return units


def check(before, after, mask):
    assert (after.dtype.name, after.shape) == (before.dtype.name, before.shape)
    np.testing.assert_array_equal(after[mask == 0], before[mask == 0])
    assert np.nanmedian(before[HITS].astype(float) - after[HITS]) > 40


pytestmark = pytest.mark.filterwarnings("error::astropy.utils.exceptions.AstropyUserWarning")


@pytest.mark.parametrize(
    ("dtype", "offset"),
    [("u1", 0), ("i1", -99), ("i2", -50), ("u2", 40000), ("u4", 3e9), ("i8", 0), ("f4", -9), ("f8", 1e6)],
)
@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_every_type_keeps_its_unflagged_values(cli, dtype, offset, kind):
    options = {"compression_type": "GZIP_1"} if kind is fits.CompImageHDU and dtype == "i8" else {}
    fits.HDUList([fits.PrimaryHDU(), kind(frame(dtype, offset), **options)]).writeto("in.fits", checksum=True)
    after = restored(cli)
    assert type(after[1]) is kind
    check(fits.getdata("in.fits"), after[1].data, fits.getdata("mask.fits"))


@pytest.mark.parametrize("kind", [fits.ImageHDU, fits.CompImageHDU])
def test_scaled_integers_and_blanks(cli, kind):
    unit = kind(frame("i2"))
    unit.data[20:30, 20:30] = -999
    unit.header.update(BSCALE=0.5, BZERO=1000.0, BLANK=-999)
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("in.fits")
    after = restored(cli)[1].data
    check(fits.getdata("in.fits"), after, fits.getdata("mask.fits"))
    assert np.isnan(after).sum() == 100
    assert np.nanmin(after) >= 1000
    assert np.isfinite(restored(cli, "--missing", "nodata")[1].data).all()


def test_other_extensions_and_cards_are_kept_and_sums_renewed(cli):
    table = fits.BinTableHDU.from_columns([fits.Column("x", "E", array=np.arange(9))])
    units = [fits.ImageHDU(frame(), name=name, ver=ver) for name, ver in (("VAR", 1), ("SCI", 1), ("DQ", 1))]
    units += [table, fits.ImageHDU(frame()[:62], name="SCI", ver=2)]
    units[1].header["HIERARCH ESO DET NOTE"] = ("a long value " * 9, "and a comment")
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits", checksum=True)
    after = restored(cli)
    with fits.open("in.fits") as before, fits.open("out.fits") as sealed:
        assert [(unit.verify_checksum(), unit.verify_datasum()) for unit in sealed] == [(1, 1)] * 6
        assert [np.array_equal(a.data, b.data) for a, b in zip(before, after, strict=True)] == [
            1,
            1,
            0,
            1,
            1,
            0,
        ]
        for old, new in zip(before, after, strict=True):
            renewed = ("CHECKSUM", "DATASUM", "HISTORY")
            old_cards, new_cards = (
                [c.image for c in u.header.cards if c.keyword not in renewed] for u in (old, new)
            )
            assert new_cards == old_cards
    assert [len(unit.header.get("HISTORY", ())) for unit in after] == [0, 0, 1, 0, 0, 0]
    cli("restore", "in.fits", "--mask", "mask.fits", "-o", "again.fits")
    assert not np.array_equal(restored(cli, "--dataset", "var")["VAR"].data, frame())
    cli("detect", "in.fits", "--dataset", "x", check=False).one_error(1, "it has VAR, SCI, DQ, SCI")


def test_a_variance_plane_is_never_the_default(cli):
    fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(frame(), name="ERR"), fits.ImageHDU(frame())]).writeto(
        "in.fits"
    )
    assert [np.array_equal(unit.data, frame()) for unit in restored(cli)[1:]] == [True, False]


def test_a_zipped_cube_in_a_folder_and_in_place(cli):
    Path("night").mkdir()
    fits.writeto("night/a.fits.gz", np.stack([frame("u2")] * 6).reshape(2, 3, 64, 64))
    for _ in range(2):
        [record] = cli("restore", "night", "--noise", "outliers", "--json").records
    assert (record["output"], record["frames"]) == (native("night/a.restored.fits.gz"), 6)
    cli("restore", "night/a.fits.gz", "--noise", "outliers", "--in-place")
    assert gzip.decompress(Path("night/a.fits.gz").read_bytes()) == gzip.decompress(
        Path(record["output"]).read_bytes()
    )
    assert psnr(CLEAN, fits.getdata("night/a.fits.gz")[1, 2]) > 50


def test_nan_is_undefined_and_stays_unless_asked_for(cli):
    values = frame()
    values[:9] = np.nan
    fits.writeto("in.fits", values)
    assert np.isnan(restored(cli)[0].data[:9]).all()
    assert np.isfinite(restored(cli, "--missing", "nan")[0].data).all()


def test_conversion_warns_of_the_header_and_a_cut_is_an_error(cli):
    fits.writeto("in.fits", frame("u2"))
    assert "header" in cli("add-noise", "in.fits", "-d", 0, "-o", "out.png").err
    np.testing.assert_array_equal(load("out.png"), frame("u2"))
    for size in (999, 5000):
        Path("cut.fits").write_bytes(Path("in.fits").read_bytes()[:size])
        cli("restore", "cut.fits", check=False).one_error(1, "cut.fits", "cut short")


def test_the_checksum_of_a_packed_image_is_renewed(cli):
    def data_sum(samples):
        return str(fits.PrimaryHDU(samples).add_datasum())

    fits.HDUList([fits.PrimaryHDU(), fits.CompImageHDU(frame("i2"))]).writeto("in.fits")
    with fits.open("in.fits", "update", disable_image_compression=True) as units:
        units[1].header.update(ZHECKSUM="0" * 16, ZDATASUM=data_sum(frame("i2")))
    cli("restore", "in.fits", "--in-place", "--noise", "outliers")
    header = fits.getheader("in.fits", 1, disable_image_compression=True)
    assert header["ZDATASUM"] == data_sum(fits.getdata("in.fits")) != data_sum(frame("i2"))
    assert "ZHECKSUM" not in header


def chips(name, *names):
    units = (fits.ImageHDU(frame(), name=chip, ver=number + 1) for number, chip in enumerate(names))
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto(name)
    return name


def test_chips_that_were_passed_over_are_named_and_a_pattern_takes_them(cli):
    assert "not CCD2, CCD3;" in cli("restore", chips("in.fits", "CCD1", "CCD2", "CCD3", "ERR")).err
    after = restored(cli, "--dataset", "ccd*")
    assert [bool((unit.data != frame()).any()) for unit in after[1:]] == [True, True, True, False]


def test_one_map_for_several_chips_is_a_warning(cli):
    names = [chips(f"{number}.fits", "SCI", "SCI") for number in range(3)]
    assert "--dataset SCI,1" in cli("detect", *names, "--common").err
    assert "warning" not in cli("detect", *names, "--common", "--dataset", "SCI,1").err


def test_a_declared_mosaic_asks_for_bayer(cli):
    fits.writeto("in.fits", frame("u2"), fits.Header({"BAYERPAT": "GRBG"}))
    assert "pass --bayer" in cli("restore", "in.fits", "--noise", "outliers").err
    assert "pass --bayer" not in cli("restore", "in.fits", "--noise", "outliers", "--bayer").err


def test_a_thumbnail_hides_its_fits_only_if_their_outputs_would_clash(cli):
    fits.writeto(Path(save("in/L.jpg", face(64))).with_suffix(".fit"), frame())
    for words, count in (([], 2), (["--format", "tiff"], 1), (["--preview", "looks/"], 1)):
        assert len(cli("restore", "in", "-o", "out/", "--json", "-j", 1, *words).records) == count


@pytest.mark.parametrize(("old", "new"), [(b"'A B     '", b"A B       "), (b"END         ", b"END     junk")])
def test_a_sloppy_card_is_no_refusal(cli, old, new):
    fits.writeto("in.fits", frame(), fits.Header({"EXTNAME": "A B"}))
    data = Path("in.fits").read_bytes()
    assert old in data
    Path("in.fits").write_bytes(data.replace(old, new, 1))
    cli("restore", "in.fits", "--noise", "outliers", "--in-place", "--mask-out", "mask.fits")
    check(frame(), fitsio.read("in.fits"), fits.getdata("mask.fits"))


def test_a_header_without_end_is_not_read_to_its_end(cli):
    start = fits.PrimaryHDU().header.tostring(endcard=False).encode()
    blank = gzip.compress(b" " * 2880 * 10_000, 1)
    Path("a.fits.gz").write_bytes(gzip.compress(start) + blank + b"what follows is not even gzip")
    cli("restore", "a.fits.gz", check=False).one_error(1, "a.fits.gz", "has no end")
