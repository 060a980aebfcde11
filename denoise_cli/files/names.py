"""Which format a file is, by its content, and which a name asks for."""

import re
import zlib
from contextlib import suppress
from pathlib import Path, PurePath
from typing import IO, NamedTuple, TypeVar

from denoise_cli.files.formats import DEFAULT_FORMAT, FORMATS, WIDEST_FORMAT
from denoise_cli.runtime.lazy import load

HEAD_BYTES = 4096
GZIP = b"\x1f\x8b"
SUFFIXES = {suffix: name for name, row in FORMATS.items() for suffix in row.suffixes}

Name = TypeVar("Name", bound=PurePath)


class Run(NamedTuple):
    """How an output stands to its input and to the other outputs. Files that name each other need this."""

    source_name: str = ""
    sibling_tag: str = ""
    """The tag in the outputs' names, such as "restored"."""
    alone: bool = True
    in_place: bool = False
    crf: int | None = None
    """For a video that may lose detail: how much, on H.264's scale."""


def split_name(path: PurePath) -> tuple[str, str]:
    """The stem and the suffix, which may be a double one such as .fits.gz."""
    double = "".join(path.suffixes[-2:])
    suffix = double if double.lower() in SUFFIXES else path.suffix
    return path.name.removesuffix(suffix), suffix


def renamed(path: Name, name: str, tag: str = "") -> Name:
    """The name of an output in format `name`, or with no name in the format that `path` already has."""
    (stem, suffix), own = split_name(path), format_of_name(path)
    if name and own != name:
        stem, suffix = (
            stem if own else path.name,
            FORMATS[name].suffixes[0] if name in FORMATS else f".{name}",
        )
    return path.parent / f"{stem}{'.' * bool(tag)}{tag}{suffix}"


def format_of_name(path: PurePath) -> str | None:
    return SUFFIXES.get(split_name(path)[1].lower())


def unzipped(head: bytes, length: int) -> bytes | None:
    """The first bytes of what a gzip file holds, from its own first bytes. None if it is no such file."""
    with suppress(zlib.error):
        return zlib.decompressobj(31).decompress(head, length) if head.startswith(GZIP) else None
    return None


def format_of_content(head: bytes, path: PurePath) -> str | None:
    """The name decides only for formats that need not start with a signature."""
    rows = list(FORMATS.values())
    if (inside := unzipped(head, 80)) is not None:
        head, rows = inside, [row for row in rows if row.may_be_zipped]
    signed = (row.name for row in rows if row.signature and re.match(row.signature, head, re.DOTALL))
    named = format_of_name(path)
    return next(signed, named if named and FORMATS[named].known_by_name else None)


def format_of_file(path: Path) -> str | None:
    """None for anything but a readable image. A pipe is not read, since that would consume it."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return format_of_content(file.read(HEAD_BYTES), path)
    return None


def natural_output(name: str, file: IO[bytes]) -> str:
    """The lossless format that holds whatever this file does."""
    row = FORMATS[name]
    with suppress(Exception):  # The reader will say what is wrong with it.
        if row.wants_tiff:
            file.seek(0)
            if load(__package__, row.wants_tiff)(file):
                return WIDEST_FORMAT
    return name if row.stays else DEFAULT_FORMAT


def natural_format(path: Path) -> str:
    with suppress(OSError):
        if name := format_of_file(path):
            with path.open("rb") as file:
                return natural_output(name, file)
    return DEFAULT_FORMAT


def is_cmyk_jpeg(file: IO[bytes]) -> bool:
    """From the frame header, without loading a decoder."""
    file.seek(2)
    while len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
        if segment[1] in (0xC0, 0xC1, 0xC2):
            return segment[9] == 4
        file.seek(int.from_bytes(segment[2:4]) - 8, 1)
    return False
