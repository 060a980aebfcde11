"""A first pass over a TIFF's pages: is it whole, which pages are frames, and what could a copy lose."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import IO

import tifffile
from tifffile import COMPRESSION, PHOTOMETRIC

from denoise_cli.files.codec import Source
from denoise_cli.files.tiff.decode import needs_libtiff
from denoise_cli.files.tiff.directory import EXIF, GPS, POINTER_TYPES, TYPE_SIZES, Layout

JPEG = {COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.JPEG_LOSSY}
METAMORPH_PLANES = 33629
VENDOR_LAYOUTS = {
    33560: "Olympus SIS",
    33628: "MetaMorph",
    34361: "FluoView",
    34412: "Zeiss LSM",
    51123: "Micro-Manager",
    65420: "Hamamatsu NDPI",
}
"""Tags of programs that keep data at fixed places in the file, outside any tag."""
ROOM_FOR_DIRECTORIES = 1 << 16
"""Unclaimed bytes up to this many, or a tenth of the file, are taken for what an editor left behind."""


@dataclass
class Survey:
    length: int = 0
    unlisted: int = 0
    """Frames packed behind the only listed page."""
    masks: dict[int, tuple[int, int]] = field(default_factory=dict)
    """The number and the size of each page that is a validity mask."""
    infrared: dict[int, int] = field(default_factory=dict)
    """The number of each page that is an infrared plane, by that of its picture."""
    overwritable: bool = True
    """Whether new samples can take the old ones' places in a copy of the file, which then loses nothing."""
    left_out: list[str] = field(default_factory=list)
    lost_in_rewriting: list[str] = field(default_factory=list)
    end: int = 0
    """Where the last thing that a page refers to ends."""


def pages(tiff: tifffile.TiffFile) -> Iterator[tifffile.TiffPage]:
    seen = set()
    for page in tiff.pages:
        if page.offset in seen:
            raise ValueError("its pages form a loop")
        seen.add(page.offset)
        yield page.aspage()


def shows_measurements(page: tifffile.TiffPage) -> bool:
    """Whether a colour table only tints values, as in ImageJ, rather than naming colours."""
    table, tiff = page.colormap, page.parent
    if table is None or not tiff.is_imagej:
        return table is not None and table.shape[-1] < 2**page.bitspersample
    is_gradient = abs(table[:, 1:] / 256 - table[:, :-1] / 256).mean() < 8
    return bool(is_gradient or page.bitspersample > 8 or (tiff.imagej_metadata or {}).get("images", 1) > 1)


def _has_grey_levels(page: tifffile.TiffPage) -> bool:
    is_plane = page.samplesperpixel == page.imagedepth == 1
    return is_plane and page.photometric == PHOTOMETRIC.MINISBLACK and page.bitspersample in (8, 16, 32)


def survey(tiff: tifffile.TiffFile, source: Source) -> Survey:
    found, starts, claimed, size = Survey(), set[int](), 0, tiff.filehandle.size
    pictures: dict[tuple[int, int], tuple[int, bool]] = {}
    for number, page in enumerate(pages(tiff)):
        source.check_size(page.imagewidth, page.imagelength * page.imagedepth, page.samplesperpixel)
        found.lost_in_rewriting += _unreadable_tags(page, source.file)
        _check_complete(page, size)
        extents = _extents(page)
        found.end, claimed = max(found.end, *map(sum, extents)), claimed + sum(count for _, count in extents)
        sides = page.imagelength, page.imagewidth
        owner, is_colour = pictures.get(sides, (None, False))
        # SilverFast marks its infrared page as a mask, but gives it grey levels.
        is_claimed = page.is_mask or (source.infrared and is_colour)
        if owner is not None and owner not in found.infrared and is_claimed and _has_grey_levels(page):
            found.infrared[owner] = number
            continue
        if number and page.is_mask and page.samplesperpixel == 1:
            found.masks[number] = sides
            continue
        pictures[sides] = number, page.samplesperpixel >= 3
        found.length += page.imagedepth
        indexed = page.photometric == PHOTOMETRIC.PALETTE and not shows_measurements(page)
        # A volume with separate colour planes has no one place for a frame.
        scattered = page.imagedepth > 1 and page.shaped[0] > 1
        found.overwritable &= page.is_final and not (
            indexed or scattered or page.subifds or page.dataoffsets[0] in starts
        )
        starts.update(page.dataoffsets[:1])
        found.left_out += ["the pictures attached to its pages, such as reduced copies"] * bool(page.subifds)
        found.left_out += ["the indices of its palette"] * (indexed and page.samplesperpixel > 1)
        found.lost_in_rewriting += _tied_to_this_file(page)
    tiff.filehandle.seek(tiff.pages.next_page_offset or 0)
    # tifffile only logs a broken chain of pages, and goes on with those it found.
    if not found.length or tiff.filehandle.read(tiff.tiff.offsetsize) != bytes(tiff.tiff.offsetsize):
        raise ValueError("it is cut short")

    first = tiff.pages.first
    packed = _packed_frames(tiff) if found.length == 1 else 0
    if packed and first.is_final:
        found.unlisted = packed
        found.length += packed
        found.end = max(found.end, first.dataoffsets[0] + found.length * first.nbytes)
    elif packed:
        found.left_out.append(f"its {packed} further planes")
    elif not found.left_out and found.end - claimed > max(ROOM_FOR_DIRECTORIES, size // 10):
        found.lost_in_rewriting.append(f"{found.end - claimed:,} bytes that no page refers to")
    if found.left_out or any(code in first.tags for code in (EXIF, GPS)):
        # What these point at may lie last in the file, and is no trailer.
        found.end = size
    return found


def _extents(page: tifffile.TiffPage) -> list[tuple[int, int]]:
    layout = page.parent.tiff
    return [
        (page.offset, layout.tagnosize + len(page.tags) * layout.tagsize + layout.offsetsize),
        *(
            (tag.valueoffset, tag.valuebytecount)
            for tag in page.tags
            if tag.valuebytecount > layout.offsetsize
        ),
        *zip(page.dataoffsets, page.databytecounts, strict=False),
    ]


def _tied_to_this_file(page: tifffile.TiffPage) -> list[str]:
    lost = [f"its {name} layout" for code, name in VENDOR_LAYOUTS.items() if code in page.tags]
    lost += ["its ScanImage layout"] * (page.is_scanimage and page.parent.is_bigtiff)
    pointers = (tag.code for tag in page.tags if tag.dtype in POINTER_TYPES)
    lost += [f"the directory in its tag {code}" for code in pointers if code not in (EXIF, GPS, 330)]
    exif = page.tags.valueof(EXIF)
    return lost + ["what its EXIF maker note points at"] * (isinstance(exif, dict) and "MakerNote" in exif)


def _unreadable_tags(page: tifffile.TiffPage, file: IO[bytes]) -> list[str]:
    """tifffile drops a tag of an unknown type, and also one whose value lies past the end."""
    layout = Layout(page.parent.byteorder, page.parent.is_bigtiff)
    if len(rows := layout.rows(file, page.offset)) == len(page.tags):
        return []
    lost = [
        row for row, entry in zip(rows, layout.read(file, page.offset), strict=True) if entry.data is None
    ]
    if any(kind in TYPE_SIZES and any(offset) for _, kind, _, offset in lost):
        raise ValueError("it is cut short")
    return [
        f"its tag {code}, whose type is unknown" for code, kind, *_ in lost if kind and kind not in TYPE_SIZES
    ]


def _check_complete(page: tifffile.TiffPage, size: int) -> None:
    if page.dtype is None or page.dtype.kind not in "buif":
        raise ValueError(f"its samples are of a type that is not supported ({page.dtype})")
    if needs_libtiff(page):
        return
    # tifffile fills in missing strips.
    ends = [start + count for start, count in zip(page.dataoffsets, page.databytecounts, strict=True)]
    if len(page.dataoffsets) < math.prod(page.chunked) or max(ends) > size:
        raise ValueError("it is cut short")


def _packed_frames(tiff: tifffile.TiffFile) -> int:
    """ImageJ, MetaMorph and tifffile may list only the first page of a stack, with the rest behind it."""
    page = tiff.pages.first
    if planes := page.tags.get(METAMORPH_PLANES):
        length = planes.count
        if not page.is_final:
            return max(length - 1, 0)
    elif tiff.is_imagej:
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
