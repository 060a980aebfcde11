"""Writing TIFF a page at a time, always losslessly."""

from typing import IO, Any

import numpy as np
import tifffile

from denoise_cli.arrays import Array
from denoise_cli.files import tiff_tags
from denoise_cli.files.frame import Frame, shrink
from denoise_cli.files.palette import as_rgb, index_colours
from denoise_cli.files.tiff_tags import TiffDetails

CLASSIC_LIMIT = 2**32 - 2**28
UNSPECIFIED, ALPHA = 0, 2


class TiffEncoder:
    def __init__(self, file: IO[bytes], length: int, jobs: int | None) -> None:
        self._file, self._length, self._jobs = file, length, jobs
        self._writer: tifffile.TiffWriter | None = None
        self._big, self._pages = False, 0
        self._last_settings: dict[str, Any] = {}
        self._directories: dict[int, dict[int, dict[int, Any]]] = {}

    def add(self, frame: Frame) -> None:
        frame = frame.with_key_as_alpha()
        old = frame.native if isinstance(frame.native, TiffDetails) else _fresh_details(frame)
        samples, settings = _stored_form(frame, dict(old.settings))
        if self._writer is None:
            self._big = old.big or samples.nbytes * self._length > CLASSIC_LIMIT
            order: Any = old.byte_order
            self._writer = tifffile.TiffWriter(self._file, bigtiff=self._big, byteorder=order)
        # ImageJ and tifffile read an uncompressed stack as one run of pixels, with the first page's tags.
        plain = settings["compression"] == tifffile.COMPRESSION.NONE and not settings["tile"]
        alike = "colormap" not in settings and settings == self._last_settings
        in_one_run = plain and alike and (old.image_j or not (old.tags or frame.metadata.exif))
        self._last_settings = settings
        tags = list(old.tags)
        if not in_one_run and (directories := tiff_tags.parsed_exif(frame.metadata.exif)[1]):
            self._directories[self._pages] = directories
            tags += [tiff_tags.placeholder(code, self._big) for code in directories]
        self._writer.write(
            samples,
            **settings,
            extratags=tags,
            contiguous=in_one_run,
            metadata=None,
            software=False,
            maxworkers=self._jobs,
        )
        self._pages += 1

    def finish(self) -> None:
        if self._writer is not None:
            self._writer.close()
        if self._directories:
            tiff_tags.append_directories(self._file, self._directories)


def _fresh_details(frame: Frame) -> TiffDetails:
    channels = frame.colour.shape[2]
    photometric = "separated" if frame.space == "cmyk" else "rgb" if channels == 3 else "minisblack"
    extra = [UNSPECIFIED] * (channels - 1 if photometric == "minisblack" else 0) + [ALPHA] * (
        frame.alpha is not None
    )
    settings: dict[str, Any] = {
        "photometric": photometric,
        "compression": "adobe_deflate",
        "predictor": frame.colour.dtype.kind == "u" and frame.top != 1,
        "planarconfig": "contig" if channels + len(extra) > 1 else None,
        "extrasamples": extra or None,
    }
    if frame.metadata.dpi:
        settings |= {"resolution": frame.metadata.dpi, "resolutionunit": "inch"}
    return TiffDetails(settings, tiff_tags.tags_of(frame.metadata), "<", big=False, image_j=False)


def _stored_form(frame: Frame, settings: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    samples = frame.pixels
    if settings["photometric"] == tifffile.PHOTOMETRIC.PALETTE:
        if frame.palette is not None and (indexed := index_colours(samples, frame.palette, 256)):
            colours = as_rgb(indexed[1]).astype(np.uint16) * (257 if samples.dtype == np.uint8 else 1)
            return indexed[0], settings | {"colormap": np.pad(colours, ((0, 256 - len(colours)), (0, 0))).T}
        photometric = "rgb" if frame.colour.shape[2] == 3 else "minisblack"
        settings |= {"photometric": photometric, "planarconfig": "contig" if samples.shape[2] > 1 else None}
    if frame.top == 1 and samples.shape[2] == 1:
        samples, settings["predictor"] = samples > 0, None
    elif frame.top and isinstance(frame.native, TiffDetails):
        # tifffile packs odd depths only without compression.
        samples = shrink(samples, frame.top)
        settings |= {
            "bitspersample": frame.top.bit_length(),
            "compression": None,
            "predictor": None,
            "tile": None,
        }
    if samples.shape[2] == 1:
        return samples[..., 0], settings
    separate = settings["planarconfig"] == tifffile.PLANARCONFIG.SEPARATE
    return (samples.transpose(2, 0, 1) if separate else samples), settings
