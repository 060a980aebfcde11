"""TIFF tags: those copied from TIFF to TIFF, and those that stand for metadata in other formats."""

import struct
import warnings
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np
import tifffile

from denoise_cli.files.frame import Metadata
from denoise_cli.runtime.arrays import Array

DESCRIPTION, ORIENTATION, SOFTWARE, XMP, ICC = 270, 274, 305, 700, 34675
X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT, COLOUR_MAP = 282, 283, 296, 320
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
TEXT_TAGS = {
    "Description": DESCRIPTION,
    "Title": 269,
    "Software": SOFTWARE,
    "Author": 315,
    "Copyright": 33432,
}
EXIF_TAGS = {DESCRIPTION, 271, 272, ORIENTATION, SOFTWARE, 306, 315, 33432}
"""The tags of a TIFF page that other formats keep in their EXIF block."""

# Tags that describe how the samples are stored, or that point elsewhere in the old file.
STORAGE_TAGS = {
    *(254, 255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 282, 283, 284, 288, 289, 292, 293, 296),
    *(317, 322, 323, 324, 325, 330, 338, 339, 347, 400, *range(512, 522), 529, 530, 531, 532),
    *(32997, 32998, 34412, 50674, EXIF, GPS, INTEROPERABILITY),
}
BYTE, ASCII, SHORT, LONG, UNDEFINED = 1, 2, 3, 4, 7
POINTER_TYPES = (13, 18)

Tag = tuple[int, int, int | None, Any, bool]
"""As tifffile takes it: code, type, count, value, and whether only the first page of a run has it."""


class Slot(NamedTuple):
    """Where in the input a frame's uncompressed samples lie."""

    file: IO[bytes]
    offset: int
    stored_type: np.dtype[np.generic]


class TiffDetails(NamedTuple):
    settings: dict[str, Any]
    """Arguments for tifffile's write."""
    tags: list[Tag]
    byte_order: str
    big: bool
    masks: tuple[tuple[Array, "TiffDetails"], ...] = ()
    """The validity masks whose pages follow this one."""
    slot: Slot | None = None
    depth: int = 1
    """How many frames make up its page."""


def copied_tags(page: tifffile.TiffPage) -> list[Tag]:
    """Each tag's bytes as they stand in the file; the output keeps its byte order."""
    handle, tags = page.parent.filehandle, list[Tag]()
    for tag in page.tags.values():
        if tag.code not in STORAGE_TAGS and tag.dtype not in POINTER_TYPES and tag.count:
            handle.seek(tag.valueoffset)
            tags.append((tag.code, tag.dtype, tag.count, handle.read(tag.valuebytecount), True))
    return tags


def metadata_of(page: tifffile.TiffPage, file: IO[bytes]) -> Metadata:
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
    has_exif = any(code in tags for code in (EXIF, GPS, ORIENTATION, 271, 272))
    return Metadata(
        icc=tags.valueof(ICC),
        exif=_exif_block(file, page.offset) if has_exif else None,
        xmp=xmp.encode() if isinstance(xmp, str) else xmp if isinstance(xmp, bytes) else None,
        dpi=dpi,
        text=text,
    )


def _exif_block(file: IO[bytes], offset: int) -> bytes | None:
    from PIL import Image, TiffImagePlugin

    with warnings.catch_warnings(action="ignore"), suppress(Exception):
        file.seek(0)
        header = file.read(16)
        header = header if b"+" in header[2:4] else header[:8]

        def directory(at: int, group: int | None = None) -> dict[int, Any]:
            entries = TiffImagePlugin.ImageFileDirectory_v2(header, group=group)
            file.seek(at)
            entries.load(file)
            found = {code: entries[code] for code in entries}
            if group == EXIF and INTEROPERABILITY in found:
                found[INTEROPERABILITY] = directory(found[INTEROPERABILITY], INTEROPERABILITY)
            return found

        block = Image.Exif()
        for code, value in directory(offset).items():
            if code in (EXIF, GPS):
                block[code] = directory(value, code)
            elif code in EXIF_TAGS:
                block[code] = value
        return block.tobytes().removeprefix(b"Exif\0\0")
    return None


def parsed_exif(block: bytes | None) -> tuple[dict[int, Any], dict[int, dict[int, Any]]]:
    """The tags that belong on the page, and the EXIF and GPS directories. A malformed block gives none."""
    if block:
        from PIL import Image

        with warnings.catch_warnings(action="ignore"), suppress(Exception):
            exif = Image.Exif()
            exif.load(block)
            directories = {code: dict(exif.get_ifd(code)) for code in (EXIF, GPS) if code in exif}
            if INTEROPERABILITY in directories.get(EXIF, ()):
                directories[EXIF][INTEROPERABILITY] = dict(exif.get_ifd(INTEROPERABILITY))
            return {code: exif[code] for code in EXIF_TAGS if code in exif}, directories
    return {}, {}


def tags_of(metadata: Metadata) -> list[Tag]:
    values = parsed_exif(metadata.exif)[0] | {
        TEXT_TAGS[k]: v for k, v in metadata.text.items() if k in TEXT_TAGS
    }
    # TIFF has no place for other named text but the description.
    if others := [f"{name}: {value}" for name, value in metadata.text.items() if name not in TEXT_TAGS]:
        values[DESCRIPTION] = "\n".join(filter(None, [str(values.get(DESCRIPTION, "")), *others]))
    tags: list[Tag] = [
        (code, ASCII, None, v.encode() + b"\0", True) for code, v in values.items() if isinstance(v, str)
    ]
    if values.get(ORIENTATION) in range(1, 9):
        tags.append((ORIENTATION, SHORT, 1, values[ORIENTATION], True))
    for code, kind, data in ((ICC, UNDEFINED, metadata.icc), (XMP, BYTE, metadata.xmp)):
        if data:
            tags.append((code, kind, len(data), data, True))
    return tags


def placeholder(code: int, big: bool) -> Tag:
    """tifffile will not write a pointer to a directory, so a neighbouring code holds its place."""
    return (code - 1, 16 if big else LONG, 1, 0, True)


def append_directories(file: IO[bytes], directories: dict[int, dict[int, dict[int, Any]]]) -> None:
    """Add each page's EXIF and GPS directories to a finished file, and point the placeholders at them."""
    from PIL import TiffImagePlugin

    file.seek(0)
    header = file.read(16)
    file.seek(0)
    with tifffile.TiffFile(file, name="output") as tiff:
        order, big = tiff.byteorder, tiff.is_bigtiff
        places = {
            (number, code): tiff.pages[number].aspage().tags[code - 1]
            for number, found in directories.items()
            for code in found
        }
    for (number, code), tag in places.items():
        entries = TiffImagePlugin.ImageFileDirectory_v2(header if big else header[:8], group=code)
        # Pillow nests a directory correctly only in a classic TIFF.
        entries.update(
            {k: v for k, v in directories[number][code].items() if not (big and k == INTEROPERABILITY)}
        )
        end = file.seek(0, 2)
        start = end + end % 2
        file.write(bytes(start - end) + entries.tobytes(start))
        file.seek(tag.offset)
        file.write(struct.pack(f"{order}H", code))
        file.seek(tag.valueoffset)
        file.write(struct.pack(order + ("Q" if big else "I"), start))
