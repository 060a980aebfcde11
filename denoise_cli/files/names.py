"""Which format a file is, by its content, and which a name asks for."""

import re
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

from denoise_cli.files.formats import FORMATS

HEAD_BYTES = 32

Name = TypeVar("Name", bound=PurePath)


class Run(NamedTuple):
    """How an output stands to its input and to the other outputs. Files that name each other need this."""

    source_name: str = ""
    sibling_tag: str = ""
    """The tag in the outputs' names, such as "restored"."""
    alone: bool = True
    in_place: bool = False


def renamed(path: Name, name: str, tag: str = "") -> Name:
    """The name of an output in format `name`, or with no name in the format that `path` already has."""
    own = format_of_name(path)
    suffix = (
        path.suffix
        if own == name or not name
        else FORMATS[name].suffixes[0]
        if name in FORMATS
        else f".{name}"
    )
    stem = path.stem if own or not name else path.name
    return path.parent / f"{stem}{'.' * bool(tag)}{tag}{suffix}"


def format_of_content(head: bytes) -> str | None:
    return next((name for name, row in FORMATS.items() if re.match(row.signature, head, re.DOTALL)), None)


def format_of_name(path: PurePath) -> str | None:
    return next((name for name, row in FORMATS.items() if path.suffix.lower() in row.suffixes), None)


def format_of_file(path: Path) -> str | None:
    """None for anything but a readable image. A pipe is not read, since that would consume it."""
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return format_of_content(file.read(HEAD_BYTES))
    except OSError:
        return None


def natural_format(path: Path) -> str:
    """The lossless format that holds whatever this file does: TIFF for TIFF and for CMYK, else PNG."""
    found = format_of_file(path)
    if found == "jpeg" and _jpeg_channels(path) == 4:
        return "tiff"
    return FORMATS[found].natural_output if found else "png"


def _jpeg_channels(path: Path) -> int:
    """From the frame header, without loading a decoder."""
    with path.open("rb") as file:
        file.seek(2)
        while len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
            if segment[1] in (0xC0, 0xC1, 0xC2):
                return segment[9]
            file.seek(int.from_bytes(segment[2:4]) - 8, 1)
    return 0
