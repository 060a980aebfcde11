"""Writing FITS: the input again with new samples in its chosen images, or a new file."""

import gzip
import io
import math
import shutil
import tempfile
import warnings
from typing import IO

import numpy as np
from astropy.io import fits

from denoise_cli import __version__
from denoise_cli.errors import DenoiseError, Kind, Notice
from denoise_cli.files.codec import Destination
from denoise_cli.files.fits.read import SCIENCE, FitsDetails, unpacked
from denoise_cli.files.fits.units import (
    BLOCK,
    CARD,
    STORED_TYPES,
    Unit,
    cards_of,
    padded,
    retyped,
    sealed,
    summed,
    units,
)
from denoise_cli.files.frame import Frame
from denoise_cli.runtime.arrays import Array

HISTORY = f"HISTORY Samples edited by denoise {__version__}".encode().ljust(CARD)
BYTES_AT_ONCE = 512 * BLOCK
KEPT_THROUGH_RECOMPRESSION = ("BSCALE", "BZERO", "BLANK")
NOW_LOSSLESS = "its lossy tile compression became lossless, to keep every other sample; the file is larger"


class FitsEncoder:
    def __init__(self, to: Destination) -> None:
        self._to, self._file = to, to.file
        self._old: FitsDetails | None = None
        self._copied = self._planes = self._start = 0
        self._history, self._cards, self._held, self._notices = (
            [HISTORY],
            list[bytes](),
            list[Array](),
            list[Notice](),
        )
        self._fresh: tuple[tuple[int, ...], np.dtype[np.generic]] | None = None

    def add(self, frame: Frame) -> None:
        old = frame.native if isinstance(frame.native, FitsDetails) else None
        if not (self._old or self._fresh) and self._is_zipped(old):
            self._file = self._to.cleanup.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        if old:
            self._add_to_copy(old, retyped(frame.colour[..., 0], old.unit.stored_type))
        else:
            self._add_afresh(frame.upright().colour)

    def _is_zipped(self, old: FitsDetails | None) -> bool:
        return bool(old and old.zipped) if self._to.run.in_place else self._to.path.suffix.lower() == ".gz"

    def _copy(self, source: IO[bytes], stop: float) -> None:
        source.seek(self._copied)
        while self._copied < stop and (data := source.read(int(min(stop - self._copied, BYTES_AT_ONCE)))):
            self._copied += self._file.write(data)

    def _begin_unit(self, cards: list[bytes]) -> None:
        self._cards, self._history, self._start = cards + self._history, [], self._file.tell()
        self._file.write(sealed(self._cards))

    def _end_unit(self) -> None:
        """Pad the data, and write the header again now that its sums are known."""
        end, total = self._file.tell(), 0
        end += self._file.write(bytes(-end % BLOCK))
        if any(card.startswith((b"CHECKSUM", b"DATASUM ")) for card in self._cards):
            self._file.seek(self._start + len(sealed(self._cards)))
            while data := self._file.read(BYTES_AT_ONCE):
                total = summed(data, total)
        self._file.seek(self._start)
        self._file.write(sealed(self._cards, total))
        self._file.seek(end)
        self._planes = 0

    def _add_to_copy(self, old: FitsDetails, plane: Array) -> None:
        self._old, unit = old, old.unit
        if not self._planes:
            self._copy(old.file, unit.start)
            self._copied = unit.end
        if unit.is_compressed:
            self._held.append(plane)
        else:
            if not self._planes:
                old.file.seek(unit.start)
                self._begin_unit(cards_of(old.file.read(unit.data_start - unit.start)))
            self._file.write(np.ascontiguousarray(plane).data)
        self._planes += 1
        if self._planes == math.prod(unit.shape[:-2]):
            if unit.is_compressed:
                with warnings.catch_warnings(action="ignore"):
                    self._add_compressed(old.file, unit)
            self._end_unit()

    def _add_compressed(self, source: IO[bytes], unit: Unit) -> None:
        old, samples = unpacked(source, unit), np.array(self._held).reshape(unit.shape)
        self._held.clear()
        if not np.array_equal(samples, old.data, equal_nan=samples.dtype.kind == "f"):
            source = io.BytesIO()
            self._recompress(old, unit, samples, source)
            *_, unit = units(source)
        source.seek(unit.start)
        self._begin_unit(cards_of(source.read(unit.data_start - unit.start)))
        self._file.write(source.read(unit.size))

    def _recompress(self, old: fits.CompImageHDU, unit: Unit, samples: Array, out: IO[bytes]) -> None:
        is_float, header = samples.dtype.kind == "f", unit.header
        kind = header["ZCMPTYPE"]
        if is_float or kind == "PLIO_1":
            kind = kind if kind.startswith("GZIP") or kind == "NOCOMPRESS" else "GZIP_2"
        # The sums of the image as it would be unpacked. That of its header depends on who unpacks it.
        image_header = old.header.copy()
        image_header.remove("CHECKSUM", ignore_missing=True)
        if "DATASUM" in image_header:
            image_header["DATASUM"] = str(
                summed(samples.astype(unit.stored_type).tobytes().ljust(padded(samples.nbytes), b"\0"))
            )
        new = fits.CompImageHDU(
            samples,
            image_header,
            compression_type=kind,
            tile_shape=old.tile_shape,
            quantize_level=0,
            hcomp_scale=0,
        )
        for key in (key for key in KEPT_THROUGH_RECOMPRESSION if key in header):
            new.header[key] = header[key], header.comments[key]
        if old.hcomp_scale or "ZSCALE" in header.values() or "ZSCALE" in header:
            self._notices = [Notice(Kind.OUTPUT, NOW_LOSSLESS)]
        has_sums = "CHECKSUM" in header or "DATASUM" in header
        fits.HDUList([fits.PrimaryHDU(), new]).writeto(out, "ignore", checksum=has_sums)

    def _add_afresh(self, colour: Array) -> None:
        """Frames that are alike make a cube. Any other starts an extension."""
        if colour.shape[2] > 1:
            raise DenoiseError("FITS has no place for colour channels; use .tif")
        plane = colour[..., 0].astype(
            {"bool": "u1", "float16": "f4"}.get(colour.dtype.name, colour.dtype.name)
        )
        if self._fresh != (plane.shape, plane.dtype):
            is_first = self._fresh is None
            self._end_afresh()
            self._fresh = plane.shape, plane.dtype
            cube = plane[:1, :1][(None,) * (self._to.length > 1)]
            header = (fits.PrimaryHDU if is_first else fits.ImageHDU)(cube).header
            header.update(NAXIS1=plane.shape[1], NAXIS2=plane.shape[0], EXTNAME=SCIENCE)
            self._begin_unit(cards_of(header.tostring().encode()))
        bits = 8 * plane.itemsize * (-1 if plane.dtype.kind == "f" else 1)
        self._file.write(np.ascontiguousarray(retyped(plane, np.dtype(STORED_TYPES[bits]))).data)
        self._planes += 1

    def _end_afresh(self) -> None:
        if self._fresh:
            depth = fits.Card("NAXIS3", self._planes).image.encode()
            self._cards = [depth if card.startswith(b"NAXIS3 ") else card for card in self._cards]
            self._end_unit()

    def finish(self) -> list[Notice]:
        self._end_afresh()
        if self._old:
            self._copy(self._old.file, math.inf)
        if self._file is not self._to.file:
            self._file.seek(0)
            with gzip.GzipFile("", "wb", 6, self._to.file, mtime=0) as zipped:
                shutil.copyfileobj(self._file, zipped)
        return self._notices
