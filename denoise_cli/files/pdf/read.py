"""A PDF's images as frames, with their samples as they are stored."""

import io
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple, cast

import numpy as np
import pikepdf
from pikepdf import Name, Stream, StreamDecodeLevel

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.formats import FORMATS
from denoise_cli.files.frame import Frame, Metadata, at_depth
from denoise_cli.files.palette import without_needless_colour
from denoise_cli.files.pdf.survey import (
    FAX,
    JBIG2,
    JPEG,
    JPEG_2000,
    Picture,
    channels_of,
    codec,
    family,
    filters,
    is_stencil,
    listed,
    opened,
    survey,
)
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.lazy import load

NESTED = {JPEG: "jpeg", JPEG_2000: "jpeg2000"}
"""An image with such a filter is a whole file of that format."""
CODING_KEYS = {"/Filter", "/DecodeParms", "/Length", "/DL"}
PDFIUM = threading.Lock()
"""It serves one thread at a time."""


class PdfDetails(NamedTuple):
    file: IO[bytes]
    number: int
    """Among the pictures of the survey."""
    stored: Frame
    """As its own coding gave it."""
    kept: tuple[tuple[str, object], ...]

    def facts(self) -> Iterator[tuple[str, object]]:
        yield from self.kept
        yield from self.stored.native.facts() if self.stored.native else ()


def bits_of(image: Stream) -> int:
    return 1 if is_stencil(image) or codec(image) in (FAX, JBIG2) else int(image.get("/BitsPerComponent", 8))


def _payload(image: Stream) -> bytes:
    """After every filter but a last one for pictures."""
    if not (outer := filters(image)[: -1 if codec(image) else None]):
        return image.read_raw_bytes()
    with pikepdf.new() as scratch:
        names, parameters = (
            [Name(name) for name, _ in outer],
            [dict(given or {}) or None for _, given in outer],
        )
        copy = Stream(scratch, image.read_raw_bytes(), Filter=names, DecodeParms=parameters)
        return copy.read_bytes(StreamDecodeLevel.specialized)


def _bilevel(image: Stream) -> Array:
    """PDFium decodes it on a page of its own, as plain grey."""
    import pypdfium2

    name, parameters = filters(image)[-1]
    with pikepdf.new() as scratch:
        plain = {key: value for key, value in dict(parameters or {}).items() if not isinstance(value, Stream)}
        if isinstance(shared := (parameters or {}).get("/JBIG2Globals"), Stream):
            plain["/JBIG2Globals"] = Stream(scratch, shared.read_bytes())
        copy = Stream(
            scratch,
            _payload(image),
            Subtype=Name.Image,
            Filter=Name(name),
            DecodeParms=pikepdf.Dictionary(plain),
        )
        copy.Width, copy.Height, copy.BitsPerComponent, copy.ColorSpace = (
            int(image.Width),
            int(image.Height),
            1,
            Name.DeviceGray,
        )
        page = scratch.add_blank_page()
        page.contents_add(page.add_resource(copy, Name.XObject).unparse() + b" Do")
        scratch.save(file := io.BytesIO(), compress_streams=False)
    with PDFIUM, pypdfium2.PdfDocument(file.getvalue()) as document:
        # The bitmap is freed within this line, while the lock is held.
        grey = np.atleast_3d(next(document[0].get_objects()).get_bitmap().to_numpy())[..., :1] > 127
    return np.asarray(grey.view(np.uint8))


def _unpacked(data: bytes, height: int, width: int, channels: int, bits: int) -> Array:
    if bits not in (1, 2, 4, 8, 16) or len(data) < height * (row := -(-width * channels * bits // 8)):
        raise ValueError("its image is cut short")
    rows = np.frombuffer(data, np.uint8, height * row).reshape(height, row)
    if bits < 8:
        rows = (rows[..., None] >> np.arange(8 - bits, -1, -bits).astype(np.uint8) & 2**bits - 1).reshape(
            height, -1
        )
    samples = rows.view(">u2").astype(np.uint16) if bits == 16 else rows
    return samples[:, : width * channels].reshape(height, width, channels)


def _palette(space: Any, size: int) -> Array:
    table = space[3].read_bytes() if isinstance(space[3], Stream) else bytes(space[3])
    colours = np.frombuffer(table, np.uint8, len(table) // channels_of(space[1]) * channels_of(space[1]))
    # An index beyond the last entry shows that entry.
    colours = colours.reshape(-1, channels_of(space[1]))[: int(space[2]) + 1].take(
        range(size), axis=0, mode="clip"
    )
    return without_needless_colour(colours) if colours.shape[1] == 3 else colours


def _stored(image: Stream, source: Source) -> Frame:
    space, height, width, bits = image.get("/ColorSpace"), int(image.Height), int(image.Width), bits_of(image)
    if name := NESTED.get(codec(image)):
        read = load("denoise_cli.files", FORMATS[name].reader)
        return next(cast(Decoded, read(source._replace(file=io.BytesIO(_payload(image))))).frames)
    channels = 1 if is_stencil(image) or family(space) == "/Indexed" else channels_of(space)
    source.check_size(width, height, channels)
    samples = _bilevel(image) if codec(image) else _unpacked(_payload(image), height, width, channels, bits)
    if family(space) == "/Indexed":
        palette = _palette(space, 2**bits)
        return Frame(palette[samples[..., 0]], palette=palette, indices=samples[..., 0])
    is_plain = channels in (1, 3) and family(space) not in ("/Lab", "/DeviceN")
    is_cmyk = channels == 4 and family(space) != "/DeviceN"
    return at_depth(Frame(samples, space="plain" if is_plain else "cmyk" if is_cmyk else "other"), bits)


def _frame(pdf: pikepdf.Pdf, number: int, picture: Picture, source: Source) -> Frame:
    image, space = picture.stream, picture.stream.get("/ColorSpace")
    try:
        stored = _stored(image, source)
    except DenoiseError as error:
        raise DenoiseError(f"page {picture.page}: {error}") from error
    except (OSError, ValueError, pikepdf.PikepdfError) as error:
        raise ValueError(f"page {picture.page}: {str(error).rpartition(': ')[2]}") from error
    ends = listed(image.get("/Decode"))[:2]
    # An ink is dark, and Pillow inverts a JPEG's inks.
    turns = [
        ends[1:] < ends[:1] and bool(ends),
        family(space) == "/Separation",
        codec(image) == JPEG and stored.space == "cmyk",
    ]
    kept = {
        "pages": (str(pdf.Root.Pages.get("/Count")), picture.page),
        "encryption": pdf.is_encrypted,
        "document's parts": sorted(pdf.Root.keys()),
        "image's entries": sorted(set(image.keys()) - CODING_KEYS),
    }
    return replace(
        stored,
        inverted=sum(turns) % 2 == 1 and stored.palette is None,
        metadata=Metadata(listed(space)[1].read_bytes() if family(space) == "/ICCBased" else None),
        native=PdfDetails(source.file, number, stored, tuple(kept.items())),
    )


def read(source: Source) -> Decoded:
    pdf = source.cleanup.enter_context(opened(source.file))
    if source.picture is None:
        pictures, doubts = survey(pdf)
        wanted = list(enumerate(pictures))
    else:
        # A survey for each image would take a time that grows with the square of the pages.
        number, page, *identity = source.picture
        wanted = [(number, Picture(cast(Stream, pdf.get_object(*identity)), page))]
        doubts = () if number else survey(pdf).doubts
    return Decoded(
        len(wanted),
        (_frame(pdf, number, picture, source) for number, picture in wanted),
        own_format_only=("text and layout",) * (source.picture is None),
        doubts=doubts,
        pictures=tuple((number, page, *stream.objgen) for number, (stream, page) in wanted),
    )
