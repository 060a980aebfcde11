"""Reading TIFF a page at a time. Pages are frames, however many there are; samples are channels."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import IO, Any

import numpy as np
import tifffile
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC, PREDICTOR

from denoise_cli.errors import DenoiseError
from denoise_cli.files import camera_raw
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.frame import Frame, stretch
from denoise_cli.files.palette import without_needless_colour
from denoise_cli.files.tiff import tags as tiff_tags
from denoise_cli.files.tiff.axes import time_axis
from denoise_cli.files.tiff.decode import needs_libtiff, samples_of
from denoise_cli.files.tiff.directory import Layout
from denoise_cli.files.tiff.fax import Fax
from denoise_cli.files.tiff.survey import JPEG, Survey, pages, shows_measurements, survey
from denoise_cli.files.tiff.tags import Slot, TiffDetails
from denoise_cli.image.time_axis import TimeAxis
from denoise_cli.runtime.arrays import Array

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
NODATA, GEO_KEYS, IPTC, PHOTOSHOP = 42113, 34735, 33723, 34377
TIFF_ONLY = {
    NODATA: "nodata value",
    GEO_KEYS: "georeferencing",
    IPTC: "IPTC block",
    PHOTOSHOP: "Photoshop data",
}


def read(source: Source) -> Decoded:
    # These flags would make tifffile skip pages' tags, or guess at pages it has not read.
    tiff = tifffile.TiffFile(source.file, name="input", is_lsm=False, is_ndpi=False, is_scanimage=False)
    first, is_raw = tiff.pages.first, camera_raw.is_raw_tiff(tiff, source.path)
    if is_raw and (first.is_reduced or first.photometric not in (camera_raw.MOSAIC, camera_raw.LINEAR_RAW)):
        raise DenoiseError(camera_raw.REFUSAL)
    found = survey(tiff, source)
    left_out = found.left_out + ([] if found.overwritable else found.lost_in_rewriting)
    left_out += ["what makes it a camera raw file"] * (is_raw and not found.overwritable)
    tiff_only = [name for code, name in TIFF_ONLY.items() if code in first.tags]
    tiff_only += ["validity mask"] * bool(found.masks) + ["infrared plane"] * bool(found.infrared)
    tiff_only += ["colour table"] * (first.colormap is not None and first.bitspersample > 8)
    tiff_only += [
        lost.removeprefix("its ")
        for lost in found.lost_in_rewriting
        if lost not in left_out and lost.endswith("layout")
    ]
    return Decoded(
        found.length,
        _frames(tiff, source.file, found),
        tuple(dict.fromkeys(left_out)),
        tuple(dict.fromkeys(tiff_only)),
        b"" if found.overwritable else source.rest_from(found.end),
        has_gaps=NODATA in first.tags or bool(found.masks),
        is_mosaic=first.photometric == PHOTOMETRIC.CFA,
        time=time_axis(tiff) if found.length > 1 else TimeAxis(),
    )


def _frames(tiff: tifffile.TiffFile, file: IO[bytes], found: Survey) -> Iterator[Frame]:
    attached = {*found.masks, *found.infrared.values()}
    first_size = tiff.pages.first.imagelength, tiff.pages.first.imagewidth

    def plane(number: int) -> Array:
        samples: Array = samples_of(tiff.pages[number].aspage(), file, number)[0]
        return samples != 0 if number in found.masks else samples

    def attachment(number: int) -> tuple[Array, TiffDetails]:
        page = tiff.pages[number].aspage()
        details = _details(page, file)
        details.settings["subfiletype"] = int(page.subfiletype)
        return plane(number), details

    for number, page in enumerate(pages(tiff)):
        if number in attached:
            continue
        size, following = (page.imagelength, page.imagewidth), number + 1
        own_mask = next((n for n, shape in found.masks.items() if n > number and shape == size), None)
        # A copy of the file keeps them without their being read.
        while following in attached and not found.overwritable:
            following += 1
        details = _details(page, file)._replace(attached=tuple(map(attachment, range(number + 1, following))))
        blank = Frame(
            np.empty(0),
            nodata=_nodata(page),
            invalid=None if own_mask is None else ~plane(own_mask),
            infrared=plane(found.infrared[number]) if number in found.infrared else None,
            is_thumbnail=size < first_size and (page.is_reduced or bool(found.infrared)),
            metadata=tiff_tags.metadata_of(page, details),
        )
        stored_type = np.dtype(page.dtype).newbyteorder(tiff.byteorder)
        for place, samples in enumerate(_planes(page, file, number, found.unlisted)):
            if found.overwritable:
                details = details._replace(
                    slot=Slot(file, page.dataoffsets[0] + place * samples.nbytes, stored_type)
                )
            yield _frame(samples, page, replace(blank, native=details))
            details = details._replace(attached=()) if page.imagedepth == 1 else details


def _planes(page: tifffile.TiffPage, file: IO[bytes], number: int, unlisted: int) -> Iterator[Array]:
    yield from samples_of(page, file, number)
    handle, (planes, _, height, width, _) = page.parent.filehandle, page.shaped
    for place in range(1, unlisted + 1):
        handle.seek(page.dataoffsets[0] + place * page.nbytes)
        samples = handle.read_array(np.dtype(page.dtype).newbyteorder(page.parent.byteorder), page.size)
        yield samples.reshape(planes, height, width, -1).transpose(1, 2, 0, 3).reshape(height, width, -1)


def _nodata(page: tifffile.TiffPage) -> float | None:
    text = str(page.tags.valueof(NODATA)).strip().replace(",", ".")
    # A float cannot hold every 64-bit integer.
    for number in (int, float):
        with suppress(ValueError):
            return number(text)
    return float("nan") if "#QNAN" in text or "#IND" in text else None


def _photometric(page: tifffile.TiffPage) -> int:
    """As decoded: JPEG's YCbCr arrives as RGB."""
    converted = page.compression in JPEG or needs_libtiff(page)
    if page.photometric == PHOTOMETRIC.YCBCR and converted:
        return PHOTOMETRIC.RGB if page.samplesperpixel > 1 else PHOTOMETRIC.MINISBLACK
    return page.photometric


def _colours(table: Array) -> Array:
    """A colour map as rows, in 8 bits if that is all it holds."""
    if table.max() < 256:
        return table.T.astype(np.uint8)
    eight_bit = not (table % 257).any() or not (table % 256).any()
    return (table.T >> 8).astype(np.uint8) if eight_bit else table.T


def _frame(samples: Array, page: tifffile.TiffPage, blank: Frame) -> Frame:
    photometric = _photometric(page)
    if photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        if not shows_measurements(page):
            palette, indices = without_needless_colour(_colours(page.colormap)), samples[..., 0]
            indices = indices.view(np.uint8) if indices.dtype == bool else indices
            if samples.shape[2] > 1:
                invalid = None if blank.nodata is None else indices[..., None] == blank.nodata
                alpha = samples[..., 1:].astype(palette.dtype)
                return replace(blank, colour=palette[indices], alpha=alpha, nodata=None, invalid=invalid)
            return replace(blank, colour=palette[indices], palette=palette, indices=indices)
        photometric = PHOTOMETRIC.MINISBLACK
        if samples.dtype == np.uint8 and page.colormap.shape == (3, 256):
            blank = replace(blank, display_table=(page.colormap.T >> 8).astype(np.uint8))

    bits = page.bitspersample if isinstance(page.bitspersample, int) else 8
    top = 2**bits - 1 if bits < 8 else None
    if top:
        samples = stretch(samples, top)
        blank = replace(blank, nodata=blank.nodata and blank.nodata * 255 / top)
    extra = list(page.extrasamples)
    # Beside grey, samples of no stated meaning are further channels, as in fluorescence images.
    while photometric in GREYS and extra and extra[0] == EXTRASAMPLE.UNSPECIFIED:
        del extra[0]
    channels = samples.shape[2] - len(extra)
    channels = 3 if photometric == PHOTOMETRIC.RGB else max(channels, 1)
    plain = photometric == PHOTOMETRIC.RGB or (
        photometric in (*GREYS, PHOTOMETRIC.CFA) and channels in (1, 3)
    )
    is_cmyk = photometric == PHOTOMETRIC.SEPARATED and channels == 4
    kinds: Any = {EXTRASAMPLE.ASSOCALPHA: "premultiplied", EXTRASAMPLE.UNSPECIFIED: "other"}
    return replace(
        blank,
        colour=samples[..., :channels],
        alpha=samples[..., channels:] if channels < samples.shape[2] else None,
        alpha_kind=kinds.get(extra[0], "straight") if extra else "straight",
        space="plain" if plain else "cmyk" if is_cmyk else "other",
        top=top,
        ceiling=2**bits - 1 if samples.dtype == np.uint16 and bits < 16 else None,
        inverted=photometric == PHOTOMETRIC.MINISWHITE,
    )


def _details(page: tifffile.TiffPage, file: IO[bytes]) -> TiffDetails:
    lossless, kind = page.compression in LOSSLESS, np.dtype(page.dtype)
    predicted = lossless and page.compression != COMPRESSION.NONE and page.predictor != PREDICTOR.NONE
    # tifffile writes only the predictor that suits the type.
    predictor = (
        PREDICTOR.FLOATINGPOINT if kind.kind == "f" else PREDICTOR.HORIZONTAL if kind.itemsize < 8 else None
    )
    settings: dict[str, Any] = {
        "photometric": _photometric(page),
        "compression": page.compression if lossless else COMPRESSION.ADOBE_DEFLATE,
        "predictor": predictor if predicted else None,
        "planarconfig": page.planarconfig if page.samplesperpixel > 1 else None,
        "extrasamples": tuple(page.extrasamples) or None,
        "subfiletype": page.subfiletype & 3,
        "tile": (page.tilelength, page.tilewidth)
        if page.is_tiled and not (page.tilelength | page.tilewidth) % 16
        else None,
    }
    if settings["photometric"] == PHOTOMETRIC.YCBCR:
        settings["subsampling"] = (1, 1)
    layout, fax = Layout(page.parent.byteorder, page.parent.is_bigtiff), Fax.of(page)
    tags = tiff_tags.copied_tags(
        layout.read(file, page.offset),
        converted=settings["photometric"] != page.photometric,
        is_fax=bool(fax),
    )
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        if page.colormap.shape[-1] < 2**page.bitspersample:
            settings["photometric"] = PHOTOMETRIC.MINISBLACK
        else:
            settings["colormap"], tags = (
                page.colormap,
                [tag for tag in tags if tag.code != tiff_tags.COLOUR_MAP],
            )
    return TiffDetails(settings, tags, layout, depth=page.imagedepth, fax=fax)
