"""Reading TIFF a page at a time. Pages are frames, however many there are; samples are channels."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from denoise_cli.arrays import Array
from denoise_cli.files import tiff_tags
from denoise_cli.files.frame import Decoded, Frame, check_size, stretch
from denoise_cli.files.palette import without_needless_colour

JPEG = {COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY}
LOSSLESS = {
    COMPRESSION.NONE,
    COMPRESSION.LZW,
    COMPRESSION.ADOBE_DEFLATE,
    COMPRESSION.DEFLATE,
    COMPRESSION.PACKBITS,
    COMPRESSION.ZSTD,
    COMPRESSION.LZMA,
}
GREYS = (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE)


def read(file: IO[bytes], max_pixels: int) -> Decoded:
    # These flags would make tifffile skip pages' tags, or guess at pages it has not read.
    tiff = tifffile.TiffFile(file, name="input", is_lsm=False, is_ndpi=False, is_scanimage=False)
    length, lossy, left_out = 0, False, ""
    for page in _pages(tiff):
        check_size(page.imagewidth, page.imagelength * page.imagedepth, max_pixels, page.samplesperpixel)
        _check_complete(page, tiff.filehandle.size)
        length += page.imagedepth
        lossy |= page.compression in JPEG
        left_out = "the reduced copies attached to its pages" if page.subifds else left_out
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    # tifffile only logs a broken chain of pages, and goes on with those it found.
    if not length or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise ValueError("it is cut short")
    unlisted = _unlisted_frames(tiff) if length == 1 else 0
    return Decoded(length + unlisted, _frames(tiff, file, unlisted), lossy, left_out)


def _pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    seen = set()
    for page in tiff.pages:
        if page.offset in seen:
            raise ValueError("its pages form a loop")
        seen.add(page.offset)
        yield page.aspage()


def _check_complete(page: tifffile.TiffPage, size: int) -> None:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise ValueError(f"its samples are of a type that is not supported ({page.dtype})")
    handle, layout = page.parent.filehandle, page.parent.tiff

    def number_at(offset: int, length: int) -> int:
        handle.seek(offset)
        return int.from_bytes(handle.read(length), "little" if layout.byteorder == "<" else "big")

    ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)]
    # tifffile drops a tag whose value lies past the end, and fills in missing strips.
    if len(page.tags) < (listed := number_at(page.offset, layout.tagnosize)):
        entries = {page.offset + layout.tagnosize + place * layout.tagsize for place in range(listed)}
        dropped = entries - {tag.offset for tag in page.tags}
        if any(number_at(entry + layout.tagsize - layout.offsetsize, layout.offsetsize) for entry in dropped):
            raise ValueError("it is cut short")
    if len(page.dataoffsets) < math.prod(page.chunked) or max(ends) > size:
        raise ValueError("it is cut short")


def _unlisted_frames(tiff: tifffile.TiffFile) -> int:
    """ImageJ and tifffile may list only the first page of a stack, with the rest packed behind it."""
    page = tiff.pages.first
    if tiff.is_imagej:
        length = int((tiff.imagej_metadata or {}).get("images", 1))
    else:
        length = tiff.series[0].size // page.size if page.is_shaped and "truncated" in page.description else 1
    if length <= 1 or not page.is_final:
        return 0
    # Editors copy a stack's description to a single page cut from it; that leaves no room for more.
    room = (tiff.filehandle.size - page.dataoffsets[0]) // page.nbytes
    if 1 < room < length:
        raise ValueError("it is cut short")
    return length - 1 if room >= length else 0


def _frames(tiff: tifffile.TiffFile, file: IO[bytes], unlisted: int) -> Iterator[Frame]:
    for page in _pages(tiff):
        blank = Frame(np.empty(0), metadata=tiff_tags.metadata_of(page, file), native=_details(page))
        # tifffile's full shape is (planes, depth, height, width, samples).
        for samples in page.asarray(squeeze=False).transpose(1, 2, 3, 0, 4):
            yield _frame(samples.reshape(*samples.shape[:2], -1), page, blank)
        for number in range(1, unlisted + 1):
            tiff.filehandle.seek(page.dataoffsets[0] + number * page.nbytes)
            samples = tiff.filehandle.read_array(np.dtype(page.dtype).newbyteorder(tiff.byteorder), page.size)
            yield _frame(samples.reshape(page.imagelength, page.imagewidth, -1), page, blank)


def _photometric(page: tifffile.TiffPage) -> int:
    """As decoded: JPEG's YCbCr arrives as RGB."""
    return (
        PHOTOMETRIC.RGB
        if page.photometric == PHOTOMETRIC.YCBCR and page.compression in JPEG
        else page.photometric
    )


def _frame(samples: Array, page: tifffile.TiffPage, blank: Frame) -> Frame:
    photometric = _photometric(page)
    if photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        palette = page.colormap.T
        if not (palette % 257).any() or not (palette % 256).any():
            palette = (palette >> 8).astype(np.uint8)
        elif palette.max() < 256:
            palette = palette.astype(np.uint8)
        palette = without_needless_colour(palette)
        alpha = samples[..., 1:].astype(palette.dtype) if samples.shape[2] > 1 else None
        colour = palette.take(samples[..., 0], axis=0)
        return replace(blank, colour=colour, alpha=alpha, palette=palette if alpha is None else None)

    bits = page.bitspersample
    top = 2**bits - 1 if isinstance(bits, int) and bits < 8 else None
    samples = stretch(samples, top) if top else samples
    extra = list(page.extrasamples)
    # Beside grey, samples of no stated meaning are further channels, as in fluorescence images.
    while photometric in GREYS and extra and extra[0] == 0:
        del extra[0]
    channels = samples.shape[2] - len(extra)
    channels = 3 if photometric == PHOTOMETRIC.RGB else max(channels, 1)
    plain = photometric == PHOTOMETRIC.RGB or (
        photometric in (*GREYS, PHOTOMETRIC.CFA) and channels in (1, 3)
    )
    return replace(
        blank,
        colour=samples[..., :channels],
        alpha=samples[..., channels:] if channels < samples.shape[2] else None,
        space="plain"
        if plain
        else "cmyk"
        if photometric == PHOTOMETRIC.SEPARATED and channels == 4
        else "other",
        top=top,
        inverted=photometric == PHOTOMETRIC.MINISWHITE,
    )


def _details(page: tifffile.TiffPage) -> tiff_tags.TiffDetails:
    lossless = page.compression in LOSSLESS
    settings: dict[str, Any] = {
        "photometric": _photometric(page),
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": page.predictor if lossless and page.compression != COMPRESSION.NONE else None,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": tuple(page.extrasamples) or None,
        "subfiletype": page.subfiletype & 3,
        "tile": (page.tilelength, page.tilewidth)
        if page.is_tiled and not (page.tilelength | page.tilewidth) % 16
        else None,
    }
    if settings["photometric"] == PHOTOMETRIC.YCBCR:
        settings["subsampling"] = (1, 1)
    resolution = [page.tags.valueof(code) for code in (tiff_tags.X_RESOLUTION, tiff_tags.Y_RESOLUTION)]
    if all(isinstance(ratio, tuple) and len(ratio) == 2 and all(ratio) for ratio in resolution):
        settings |= {"resolution": tuple(resolution), "resolutionunit": page.resolutionunit}
    tiff = page.parent
    return tiff_tags.TiffDetails(
        settings, tiff_tags.copied_tags(page), tiff.byteorder, tiff.is_bigtiff, tiff.is_imagej
    )
