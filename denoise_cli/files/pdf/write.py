"""The input PDF again, with new data for the images that changed."""

import io
import shutil
import tempfile
import zlib
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, BinaryIO, cast

import numpy as np
from pikepdf import Dictionary, Name, Stream, StreamDecodeLevel
from tifffile import COMPRESSION

from denoise_cli.errors import Kind, Notice
from denoise_cli.files.codec import Destination, Encoder
from denoise_cli.files.formats import FORMATS
from denoise_cli.files.frame import Frame, row_bytes, shrink
from denoise_cli.files.palette import index_colours
from denoise_cli.files.pdf.read import NESTED, PdfDetails, bits_of
from denoise_cli.files.pdf.survey import FAX, JPEG, codec, filters, is_signed, opened, pages_named, survey
from denoise_cli.files.tiff.fax import Fax
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.lazy import load

MOST_HELD = 16 << 20
"""Bytes. qpdf keeps new data in memory until it saves, so a long book is saved on the way."""
MOST_DRAFTS = 40
"""Each save copies the whole book. So of a very large one, this fraction may be held."""
UP, ANY_PNG_PREDICTOR = 2, 15
PATCHED = "in its JPEG images, the blocks with changes were coded again"
SIGNED = "its digital signature no longer holds"


def _samples(frame: Frame, bits: int) -> Array:
    if frame.palette is None:
        return shrink(frame.colour, frame.top) if frame.top else frame.colour
    indexed = index_colours(frame, 2**bits)
    if not indexed or not np.array_equal(indexed[1], frame.palette):
        raise ValueError("an image needs colours that its palette lacks")
    return indexed[0][..., None]


def _without_loss(samples: Array, bits: int) -> tuple[bytes, str, dict[str, int]]:
    """The data, its filter, and that filter's parameters."""
    height, width, channels = samples.shape
    if bits == channels == 1:
        [data] = Fax(COMPRESSION.CCITT_T6, 1, 0, height).strips(samples[..., 0] == 0)
        return data, FAX, {"/K": -1, "/Columns": width, "/Rows": height}
    rows = row_bytes(samples, bits)
    lines = np.pad(rows, ((0, 0), (1, 0)), constant_values=UP)
    lines[1:, 1:] -= rows[:-1]
    layout = {
        "/Predictor": ANY_PNG_PREDICTOR,
        "/Columns": width,
        "/Colors": channels,
        "/BitsPerComponent": bits,
    }
    return zlib.compress(lines.data), "/FlateDecode", layout


class PdfEncoder:
    def __init__(self, to: Destination) -> None:
        self._to, self._held, self._is_changed = to, 0, False
        self._input: IO[bytes] | None = None
        self._draft: IO[bytes] | None = None
        self._warnings: dict[str, dict[int, None]] = {}
        """The pages that each is about."""

    def _open(self, file: IO[bytes]) -> None:
        self._pdf = opened(file)
        self._pictures = survey(self._pdf).pictures

    def _save(self, file: IO[bytes], *, linearize: bool = False) -> None:
        """Every other stream keeps its bytes, and the metadata too."""
        # With encryption pikepdf takes no level of decoding. Compression then leaves deflated streams alone.
        is_encrypted = self._pdf.is_encrypted
        self._pdf.save(
            cast(BinaryIO, file),
            compress_streams=is_encrypted,
            stream_decode_level=None if is_encrypted else StreamDecodeLevel.none,
            fix_metadata_version=False,
            encryption=is_encrypted,
            deterministic_id=not is_encrypted,
            linearize=linearize,
        )
        self._pdf.close()

    def _nested(self, frame: Frame, image: Stream, page: int) -> tuple[bytes, Array | None]:
        """As a file of its own, and the pixels that are then not exact."""
        to = self._to._replace(
            file=(file := io.BytesIO()), path=Path(), length=1, run=self._to.run._replace(in_place=True)
        )
        encoder: Encoder = load("denoise_cli.files", FORMATS[NESTED[codec(image)]].encoder)(to)
        inexact = encoder.add(frame)
        for notice in encoder.finish():
            self._warnings.setdefault(notice.text if inexact is None else PATCHED, {})[page] = None
        is_afresh = inexact is None and codec(image) == JPEG
        return file.getvalue(), np.ones(frame.colour.shape[:2], bool) if is_afresh else inexact

    def add(self, frame: Frame) -> Array | None:
        old, inexact = cast(PdfDetails, frame.native), None
        if self._input is None:
            self._input = old.file
            self._open(old.file)
            # A document keeps its new data even when it is closed, so no earlier one may be held on to.
            self._to.cleanup.callback(lambda: self._pdf.close())
            self._most_held = max(MOST_HELD, old.file.seek(0, io.SEEK_END) // MOST_DRAFTS)
            self._is_linearized, self._is_signed = self._pdf.is_linearized, is_signed(self._pdf)
        if np.array_equal(frame.colour, old.stored.colour):
            return None
        image, page = self._pictures[old.number]
        frame, parameters = replace(old.stored, colour=frame.colour), dict[str, Any]()
        if (name := codec(image)) in NESTED:
            data, inexact = self._nested(frame, image, page)
            parameters = dict(filters(image)[-1][1] or {})
        else:
            data, name, parameters = _without_loss(_samples(frame, bits_of(image)), bits_of(image))
        image.write(data, filter=Name(name), decode_parms=Dictionary(parameters) if parameters else None)
        for stale in {"/DL", *["/DecodeParms"] * (not parameters)} & set(image.keys()):
            del image[stale]
        self._held, self._is_changed = self._held + len(data), True
        if self._held > self._most_held:
            self._save(draft := self._to.cleanup.enter_context(tempfile.TemporaryFile()))  # noqa: SIM115
            if self._draft:
                self._draft.close()
            self._draft, self._held = draft, 0
            self._open(draft)
        return inexact

    def finish(self) -> list[Notice]:
        if self._input and not self._is_changed:
            self._input.seek(0)
            shutil.copyfileobj(self._input, self._to.file)
            return []
        self._save(self._to.file, linearize=self._is_linearized)
        texts = (f"{pages_named(list(pages))}: {text}" for text, pages in self._warnings.items())
        return [
            *(Notice(Kind.OUTPUT, text) for text in texts),
            *[Notice(Kind.LOSS, SIGNED)] * self._is_signed,
        ]
