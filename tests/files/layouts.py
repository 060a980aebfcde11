"""For each row of the format table: the layouts that the format has, and how to write a file in each."""

import struct
import warnings
from collections.abc import Callable
from typing import NamedTuple

import h5py
import imagecodecs
import judges
import numpy as np
import png
import rasterio
import tifffile
from astropy.io import fits
from PIL import Image


class Layout(NamedTuple):
    name: str
    write: Callable
    """Takes a path and the samples, without any axis of length one."""
    judge: Callable
    channels: int = 3
    bits: int = 8
    frames: int = 1
    dtype: str = ""
    few_colours: bool = False


def pillow(mode=None, **options):
    def write(path, samples):
        is_stack = samples.ndim == 4
        images = [Image.fromarray(frame) for frame in (samples if is_stack else [samples])]
        if mode == "P":
            colours = np.unique(samples.reshape(-1, 3), axis=0)
            (table := Image.new("P", (1, 1))).putpalette(colours.tobytes())
            images = [image.quantize(palette=table, dither=Image.Dither.NONE) for image in images]
        elif mode:
            images = [image.convert(mode) for image in images]
        images[0].save(
            path, **options, **({"save_all": True, "append_images": images[1:]} if is_stack else {})
        )

    return write


def gdal(driver, **options):
    def write(path, samples):
        bands = np.atleast_3d(samples).transpose(2, 0, 1)
        shape = dict(zip(("count", "height", "width"), bands.shape, strict=True))
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.Env(GDAL_PAM_ENABLED=False),
            rasterio.open(path, "w", driver, dtype=bands.dtype, **shape, **options) as file,
        ):
            file.write(bands)

    return write


def encoded(encode, *arguments, **options):
    return lambda path, samples: path.write_bytes(encode(samples, *arguments, **options))


def pypng(channels, bits, **options):
    def write(path, samples):
        kind = {"greyscale": channels < 3, "alpha": channels % 2 == 0, "bitdepth": bits}
        with path.open("wb") as file:
            writer = png.Writer(*samples.shape[1::-1], **kind, **options)
            writer.write(file, samples.reshape(len(samples), -1).tolist())

    return write


def tiff(**options):
    return lambda path, samples: tifffile.imwrite(path, samples, **options)


def pnm(bits):
    def write(path, samples):
        header = f"P{3 + samples.ndim} {samples.shape[1]} {len(samples)} {2**bits - 1}\n"
        path.write_bytes(header.encode() + samples.astype(samples.dtype.newbyteorder(">")).tobytes())

    return write


def fits_file(kind=fits.ImageHDU, **options):
    return lambda path, samples: fits.HDUList([fits.PrimaryHDU(), kind(samples, **options)]).writeto(path)


def hdf5(userblock_size=None, **options):
    def write(path, samples):
        with h5py.File(path, "w", userblock_size=userblock_size) as file:
            file.create_dataset("data", data=samples, **options)

    return write


def psd(path, samples):
    planes = np.atleast_3d(samples).transpose(2, 0, 1)
    header = struct.pack(">4sH6xHIIHH", b"8BPS", 1, *planes.shape, 8, 1 if len(planes) == 1 else 3)
    path.write_bytes(header + bytes(14) + planes.tobytes())


def tga(kind, depth, descriptor, pack):
    def write(path, samples):
        header = struct.pack("<BBB5x4HBB", 0, 0, kind, 0, 0, *samples.shape[1::-1], depth, descriptor)
        path.write_bytes(header + pack(samples[..., ::-1]))

    return write


def runs_across_rows(samples):
    pixels = samples.reshape(-1, 3)
    starts = np.flatnonzero(
        np.r_[True, (pixels[1:] != pixels[:-1]).any(axis=1)] | (np.arange(len(pixels)) % 99 == 0)
    )
    lengths = np.diff(starts, append=len(pixels))
    return np.column_stack([127 + lengths, pixels[starts]]).astype(np.uint8).tobytes()


def jp2(bits=8, **options):
    return encoded(imagecodecs.jpeg2k_encode, bitspersample=bits, reversible=True, mct=False, **options)


def avif(bits):
    return encoded(imagecodecs.avif_encode, 100, bitspersample=bits, speed=10)


GDAL, FFMPEG, LOSSLESS_JP2 = judges.by_gdal, judges.by_ffmpeg, {"reversible": "YES", "quality": 100}
LAYOUTS = {
    "png": [
        *(Layout(f"grey{bits}.png", pypng(1, bits), judges.by_pypng, 1, bits) for bits in (1, 2, 4, 8, 16)),
        *(
            Layout(f"{n}x{bits}.png", pypng(n, bits), judges.by_pypng, n, bits)
            for n in (2, 3, 4)
            for bits in (8, 16)
        ),
        Layout("interlaced.png", pypng(3, 8, interlace=True), judges.by_pypng),
        Layout("palette.png", pillow("P"), judges.by_pypng, few_colours=True),
        Layout("animated.png", pillow(), FFMPEG, frames=3),
    ],
    "tiff": [
        *(
            Layout(f"grey{bits}.tif", gdal("GTiff", nbits=bits), GDAL, 1, bits)
            for bits in (1, 2, 4, 7, 10, 12, 14)
        ),
        *(
            Layout(f"{kind}.tif", gdal("GTiff", compress="lzw"), GDAL, 1, dtype=kind)
            for kind in ("i2", "u4", "f4", "f8")
        ),
        Layout("rgb12.tif", gdal("GTiff", nbits=12, photometric="rgb"), GDAL, 3, 12),
        Layout("planar.tif", gdal("GTiff", interleave="band"), GDAL),
        Layout(
            "planar-zstd.tif", gdal("GTiff", interleave="band", compress="zstd", predictor=2), GDAL, 3, 16
        ),
        Layout("tiled.tif", gdal("GTiff", tiled=True, blockxsize=16, blockysize=16), GDAL, 4),
        Layout("bands.tif", gdal("GTiff", compress="deflate", endianness="big", bigtiff="yes"), GDAL, 5, 16),
        Layout("palette.tif", pillow("P"), GDAL, few_colours=True),
        Layout("pages.tif", tiff(photometric="rgb"), GDAL, frames=3),
        Layout("pages-zlib.tif", tiff(photometric="minisblack", compression="zlib"), GDAL, 1, 16, frames=3),
    ],
    "bmp": [
        Layout("grey.bmp", pillow(), FFMPEG, 1),
        Layout("rgb.bmp", pillow(), FFMPEG),
        Layout("palette.bmp", pillow("P"), FFMPEG, few_colours=True),
        Layout("rgba.bmp", encoded(imagecodecs.bmp_encode), FFMPEG, 4),
    ],
    "pnm": [Layout(f"{n}x{bits}.pnm", pnm(bits), GDAL, n, bits) for n in (1, 3) for bits in (4, 8, 10, 16)],
    "webp": [Layout(f"{n}.webp", pillow(lossless=True, exact=True), FFMPEG, n) for n in (1, 3, 4)],
    "jpeg": [
        Layout("grey.jpg", pillow(quality=100), GDAL, 1),
        Layout("rgb.jpg", pillow(quality=100, subsampling=0), GDAL),
        Layout("progressive.jpg", pillow(quality=100, subsampling=0, progressive=True), GDAL),
    ],
    "gif": [
        Layout("grey.gif", pillow(), FFMPEG, 1),
        Layout("interlaced.gif", pillow("P", interlace=True), FFMPEG, few_colours=True),
        Layout("animated.gif", pillow("P"), FFMPEG, frames=3, few_colours=True),
    ],
    "fits": [
        *(
            Layout(f"{kind}.fits", fits_file(), judges.by_cfitsio, 1, dtype=kind)
            for kind in ("u1", "i1", "u2", "i4", "f4", "f8")
        ),
        Layout("cube.fits", fits_file(), judges.by_cfitsio, 1, 12, frames=3),
        Layout("zipped.fits.gz", fits_file(), judges.by_cfitsio, 1, 16),
        *(
            Layout(
                f"{kind}.fz", fits_file(fits.CompImageHDU, compression_type=kind), judges.by_cfitsio, 1, 14
            )
            for kind in ("RICE_1", "GZIP_2", "HCOMPRESS_1")
        ),
    ],
    "hdf5": [
        Layout("rgb.h5", hdf5(), judges.by_pyfive),
        Layout("swapped.h5", hdf5(dtype=">f4"), judges.by_pyfive, 1, dtype="f4"),
        Layout(
            "chunked.h5",
            hdf5(chunks=(2, 16, 16), compression="gzip", shuffle=True),
            judges.by_pyfive,
            1,
            12,
            3,
        ),
        Layout("bands.nc", hdf5(), judges.by_pyfive, 4, 16, 3),
    ],
    "npy": [
        Layout("rgb.npy", np.save, judges.by_numpy),
        Layout("half.npy", np.save, judges.by_numpy, 2, dtype="f2"),
        Layout(
            "fortran.npy",
            lambda path, a: np.save(path, np.asfortranarray(a, ">u2")),
            judges.by_numpy,
            1,
            12,
            3,
        ),
    ],
    "jpeg2000": [
        *(
            Layout(f"{n}x{bits}.jp2", jp2(bits), GDAL, n, bits)
            for n in (1, 2, 3, 4)
            for bits in (4, 8, 12, 16)
        ),
        Layout("signed.jp2", jp2(16), GDAL, 1, dtype="i2"),
        Layout("bare.j2k", jp2(codecformat="j2k"), FFMPEG),
        Layout(
            "tiled.jp2", gdal("JP2OpenJPEG", blockxsize=32, blockysize=32, ycc="NO", **LOSSLESS_JP2), FFMPEG
        ),
        Layout("alpha.jp2", gdal("JP2OpenJPEG", alpha="YES", ycc="NO", **LOSSLESS_JP2), GDAL, 4),
    ],
    "avif": [
        *(
            Layout(f"{n}x{bits}.avif", avif(bits), judges.avif_by_ffmpeg, n, bits)
            for n in (1, 2, 3, 4)
            for bits in (8, 10, 12)
        ),
        *(Layout(f"animated{bits}.avif", avif(bits), FFMPEG, 3, bits, 3) for bits in (8, 10)),
    ],
    "tga": [
        *(Layout(f"{n}.tga", pillow(compression="tga_rle"), FFMPEG, n) for n in (1, 3, 4)),
        Layout("top-down.tga", pillow(orientation=1), FFMPEG),
        Layout("palette.tga", pillow("P"), FFMPEG, few_colours=True),
        Layout("long-runs.tga", tga(10, 24, 32, runs_across_rows), FFMPEG),
    ],
    "other": [
        *(Layout(f"{n}.{kind}", pillow(), FFMPEG, n) for kind in ("pcx", "sgi") for n in (1, 3)),
        *(Layout(f"{n}.{kind}", pillow(), FFMPEG, n) for kind in ("qoi", "dds") for n in (3, 4)),
        *(Layout(f"{n}.psd", psd, FFMPEG, n) for n in (1, 3)),
    ],
}
