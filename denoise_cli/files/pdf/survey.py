"""Opening a PDF, and finding the images that can be repaired."""

import os
import re
from collections.abc import Iterator
from itertools import groupby
from typing import IO, Any, BinaryIO, NamedTuple, cast

import pikepdf
from pikepdf import Array, Dictionary, Name, Stream

from denoise_cli.errors import DenoiseError

TAIL_BYTES = 1 << 16
"""The end marker is looked for in this many."""
CHANNELS = {
    "/DeviceGray": 1,
    "/CalGray": 1,
    "/Separation": 1,
    "/DeviceRGB": 3,
    "/CalRGB": 3,
    "/Lab": 3,
    "/DeviceCMYK": 4,
}
BYTE_FILTERS = {
    "/ASCII85Decode",
    "/ASCIIHexDecode",
    "/Crypt",
    "/FlateDecode",
    "/LZWDecode",
    "/RunLengthDecode",
}
FAX, JBIG2, JPEG, JPEG_2000 = "/CCITTFaxDecode", "/JBIG2Decode", "/DCTDecode", "/JPXDecode"
NO_IMAGES = "its pages hold no images, only text and drawings"
DRAWN = re.compile(rb"(/[^\s/]+)\s+Do\b")
INLINE_IMAGE = re.compile(rb"(?<!\S)BI\s*(/[^()]{0,200}?)?/W(idth)?\s")


class Picture(NamedTuple):
    stream: Stream
    page: int
    """The first that shows it, counted from 1."""


class Survey(NamedTuple):
    pictures: list[Picture]
    doubts: tuple[str, ...]
    """On the images that stay as they are."""


def opened(file: IO[bytes]) -> pikepdf.Pdf:
    # qpdf would make do with whatever pages it found.
    file.seek(max(file.seek(0, os.SEEK_END) - TAIL_BYTES, 0))
    if (tail := file.read()).rfind(b"%%EOF") <= tail.rfind(b" obj"):
        raise ValueError("it is cut short")
    file.seek(0)
    try:
        return pikepdf.open(cast(BinaryIO, file), inherit_page_attributes=False)
    except pikepdf.PasswordError:
        raise DenoiseError(
            "it needs a password; remove that first: qpdf --decrypt --password=WORD FILE out.pdf"
        ) from None
    except pikepdf.PdfError as error:
        raise ValueError(str(error).rpartition(": ")[2]) from None


def listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Array) else [] if value is None else [value]


def filters(image: Stream) -> list[tuple[str, Any]]:
    """Each with its parameters, in the order in which they decode it."""
    names = listed(image.get("/Filter"))
    return list(zip(map(str, names), listed(image.get("/DecodeParms")) + [None] * len(names), strict=False))


def codec(image: Stream) -> str:
    """The last filter, if it is one for pictures."""
    return next((name for name, _ in filters(image)[-1:] if name not in BYTE_FILTERS), "")


def family(space: Any) -> str:
    return str(next(iter(listed(space)), ""))


def channels_of(space: Any) -> int:
    """Zero for a colour space that is not known."""
    if family(space) in ("/ICCBased", "/DeviceN"):
        return int(space[1].get("/N", 0)) if family(space) == "/ICCBased" else len(space[1])
    return CHANNELS.get(family(space), 0)


def is_stencil(image: Stream) -> bool:
    return bool(image.get("/ImageMask", False))


def is_signed(pdf: pikepdf.Pdf) -> bool:
    return any(isinstance(part, Dictionary) and "/ByteRange" in part for part in _signatures(pdf))


def _signatures(pdf: pikepdf.Pdf) -> Iterator[Any]:
    yield from dict(pdf.Root.get("/Perms", {})).values()
    fields, seen = listed(pdf.Root.get("/AcroForm", Dictionary()).get("/Fields")), set()
    while fields:
        if isinstance(field := fields.pop(), Dictionary) and not (field.is_indirect and field.objgen in seen):
            seen.add(field.objgen)
            fields += listed(field.get("/Kids"))
            yield field.get("/V")


def _inherited_resources(page: Any) -> Any:
    seen = set()
    while isinstance(page, Dictionary) and "/Resources" not in page and page.objgen not in seen:
        seen.add(page.objgen)
        page = page.get("/Parent")
    return page and page.get("/Resources")


def _commands(drawing: Any) -> bytes:
    """Of a page or a form. If they cannot be read, that is no reason to leave the other pages."""
    parts = [drawing] if isinstance(drawing, Stream) else listed(drawing.get("/Contents"))
    try:
        return b" ".join(part.read_bytes() for part in parts if isinstance(part, Stream))
    except pikepdf.PikepdfError:
        return b""


def _images(drawing: Any, resources: Any, seen: set[tuple[int, int]]) -> Iterator[Stream]:
    """In forms and patterns too. Each comes once, and in an order that saving does not change."""
    for kind in ("/XObject", "/Pattern") if isinstance(resources, Dictionary) else ():
        if not isinstance(parts := resources.get(kind), Dictionary):
            continue
        # Many pages may share one list of all the document's images.
        drawn = DRAWN.findall(_commands(drawing)) if kind == "/XObject" and len(parts) > 1 else []
        names = {name.decode("latin-1") for name in drawn}
        for name in sorted(names if names and all(name in parts for name in names) else parts.keys()):
            if isinstance(part := parts[name], Stream) and part.objgen not in seen:
                seen.add(part.objgen)
                is_image = part.get("/Subtype") == Name.Image
                yield from [part] if is_image else _images(part, part.get("/Resources"), seen)


def _is_layer(image: Stream) -> bool:
    """A mixed-raster page shows such an image through a sharper mask, over a background."""
    mask = image.get("/SMask") or image.get("/Mask")
    return is_stencil(image) or (isinstance(mask, Stream) and mask.get("/BitsPerComponent", 1) == 1)


def _obstacle(image: Stream) -> str | None:
    space, coding, soft_mask = image.get("/ColorSpace"), codec(image), image.get("/SMask")
    is_indexed = family(space) == "/Indexed"
    if (
        coding not in ("", FAX, JBIG2, JPEG, JPEG_2000)
        or "/F" in image
        or {*dict(filters(image)[:-1])} - BYTE_FILTERS
    ):
        return "an image with an unusual coding"
    if (
        coding == JPEG
        and (filters(image)[-1][1] or {}).get("/ColorTransform") == 0
        and channels_of(space) == 3
    ):
        return "an image with an unusual coding"
    if isinstance(image.get("/Mask"), Array) or (isinstance(soft_mask, Stream) and "/Matte" in soft_mask):
        return "an image whose colours say what is transparent"
    if is_indexed:
        is_known = channels_of(listed(space)[1]) in (1, 3) and coding not in (JPEG, JPEG_2000)
    else:
        is_known = bool(channels_of(space)) or is_stencil(image) or coding == JPEG_2000
    return None if is_known else "an image with an unusual colour space"


def pages_named(numbers: list[int]) -> str:
    """Such as "pages 1-3, 7"."""
    runs = [[n for _, n in run] for _, run in groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])]
    spans = (f"{run[0]}-{run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"page{'s' * (len(numbers) > 1)} {', '.join(spans)}"


def survey(pdf: pikepdf.Pdf) -> Survey:
    pictures, seen, left = [], set[tuple[int, int]](), dict[str, dict[int, None]]()
    for number, page in enumerate(pdf.pages, start=1):
        images = list(_images(page.obj, _inherited_resources(page.obj), seen))
        is_mixed = len(images) > 1 and any(map(_is_layer, images)) and not all(map(is_stencil, images))
        obstacles = [
            "the layers of a mixed-raster image" if is_mixed else _obstacle(image) for image in images
        ]
        pictures += [Picture(image, number) for image, why in zip(images, obstacles, strict=True) if not why]
        if not images and INLINE_IMAGE.search(_commands(page.obj)):
            obstacles = ["an image within the page's drawing commands"]
        for why in filter(None, obstacles):
            left.setdefault(why, {})[number] = None
    doubts = tuple(f"not repaired on {pages_named(list(pages))}: {why}" for why, pages in left.items())
    return Survey(pictures, doubts if doubts or pictures else (NO_IMAGES,))
