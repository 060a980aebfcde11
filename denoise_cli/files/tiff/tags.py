"""TIFF tags: those copied from TIFF to TIFF, and those that stand for metadata in other formats."""

import io
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from denoise_cli.files.frame import Metadata
from denoise_cli.files.tiff.directory import (
    ASCII,
    BYTE,
    EXIF,
    GPS,
    INTEROPERABILITY,
    POINTER_TYPES,
    SHORT,
    UNDEFINED,
    Entry,
    Layout,
)
from denoise_cli.files.tiff.fax import FAX_TAGS, Fax
from denoise_cli.runtime.arrays import Array

SUBFILE_TYPE, CODING = 254, 259
DESCRIPTION, ORIENTATION, SOFTWARE, XMP, ICC = 270, 274, 305, 700, 34675
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, COLOUR_MAP = 282, 283, 296, 320
MAKE, MODEL = 271, 272
TEXT_TAGS = {
    "Description": DESCRIPTION,
    "Title": 269,
    "Software": SOFTWARE,
    "Author": 315,
    "Copyright": 33432,
}
EXIF_TAGS = {DESCRIPTION, MAKE, MODEL, ORIENTATION, SOFTWARE, 306, 315, 33432, EXIF, GPS}
"""The tags of a TIFF page that other formats keep in their EXIF block."""

# Tags that describe how the samples are stored, or that point elsewhere in the old file.
STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293),
    *(317, 322, 323, 324, 325, 330, 338, 339, 347, 400, *range(512, 522), 530),
    *(32997, 32998, 34412, 50674, INTEROPERABILITY),
}
YCBCR_TAGS = {529, 531, 532}
"""They no longer hold once YCbCr has been converted to RGB."""
RAW_DIGESTS = (50972, 51111)
"""A DNG's checksums of its samples. Adobe's software takes a wrong one for damage."""


class Slot(NamedTuple):
    """Where in the input a frame's uncompressed samples lie."""

    file: IO[bytes]
    offset: int
    stored_type: np.dtype[np.generic]


class TiffDetails(NamedTuple):
    settings: dict[str, Any]
    """Arguments for tifffile's write."""
    tags: list[Entry]
    layout: Layout
    attached: tuple[tuple[Array, "TiffDetails"], ...] = ()
    """The validity masks and infrared planes whose pages follow this one."""
    slot: Slot | None = None
    depth: int = 1
    """How many frames make up its page."""
    fax: Fax | None = None

    def facts(self) -> Iterator[tuple[str, object]]:
        for details in (self, *(page for _, page in self.attached)):
            yield from ((f"tag {tag.code}", tag) for tag in details.tags)
        yield "byte order", self.layout.order
        yield "compression", self.fax


def copied_tags(entries: tuple[Entry, ...], *, converted: bool, is_fax: bool) -> list[Entry]:
    dropped = {*STORAGE_TAGS, *RAW_DIGESTS, *(YCBCR_TAGS if converted else ())} - (
        FAX_TAGS if is_fax else set()
    )
    return [
        e for e in entries if e.code not in dropped and e.type not in POINTER_TYPES and e.data is not None
    ]


def metadata_of(page: tifffile.TiffPage, details: TiffDetails) -> Metadata:
    tags = page.tags
    text = {
        name: value
        for name, code in TEXT_TAGS.items()
        if isinstance(value := tags.valueof(code), str) and value
    }
    per_inch = {2: 1, 3: 2.54}.get(tags.valueof(RESOLUTION_UNIT, 2))
    dpi = None
    if per_inch and X_RESOLUTION in tags and Y_RESOLUTION in tags and min(page.resolution) > 0:
        dpi = (page.resolution[0] * per_inch, page.resolution[1] * per_inch)
    xmp = tags.valueof(XMP)
    has_exif = any(code in tags for code in (EXIF, GPS, ORIENTATION, MAKE, MODEL))
    return Metadata(
        icc=tags.valueof(ICC),
        exif=_exif_block(details) if has_exif else None,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp if isinstance(xmp, bytes) else None,
        dpi=dpi,
        text=text,
    )


def _exif_block(details: TiffDetails) -> bytes:
    """In the file's byte order, which a maker note depends on."""
    layout = Layout(details.layout.order)
    block = io.BytesIO(b"II*\0\x08\0\0\0" if layout.order == "<" else b"MM\0*\0\0\0\x08")
    entries = [entry for entry in details.tags if entry.code in EXIF_TAGS]
    # The directory comes right behind the header, and the values after it.
    layout.append(block, [Entry(entry.code, BYTE, b"") for entry in entries])
    layout.amend(block, 8, [], {entry.code: entry for entry in entries})
    return block.getvalue()


def _exif_entries(block: bytes) -> list[Entry]:
    """Those that belong on a page. A malformed block gives none."""
    with suppress(Exception):
        layout = Layout.of(file := io.BytesIO(block))
        entries = layout.read(file, next(layout.pages(file)))
        return [entry for entry in entries if entry.code in EXIF_TAGS and entry.data is not None]
    return []


def tags_of(metadata: Metadata) -> list[Entry]:
    entries = {entry.code: entry for entry in _exif_entries(metadata.exif or b"")}
    if (turn := entries.pop(ORIENTATION, None)) and 1 <= int.from_bytes(turn.data or b"", "little") <= 8:
        entries[ORIENTATION] = Entry(ORIENTATION, SHORT, (turn.data or b"")[:1] + b"\0")
    texts = {TEXT_TAGS[name]: value.encode() for name, value in metadata.text.items() if name in TEXT_TAGS}
    # TIFF has no place for other named text but the description.
    if others := [
        f"{name}: {value}".encode() for name, value in metadata.text.items() if name not in TEXT_TAGS
    ]:
        own = texts.get(DESCRIPTION) or (DESCRIPTION in entries and entries[DESCRIPTION].data) or b""
        texts[DESCRIPTION] = b"\n".join(filter(None, [own.rstrip(b"\0"), *others]))
    entries |= {code: Entry(code, ASCII, text + b"\0") for code, text in texts.items()}
    blocks = ((ICC, UNDEFINED, metadata.icc), (XMP, BYTE, metadata.xmp))
    return [*entries.values(), *(Entry(code, kind, data) for code, kind, data in blocks if data)]
