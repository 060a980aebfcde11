"""Which format a file is, by its content, and which a name asks for."""

import re
from pathlib import Path, PurePath
from typing import NamedTuple, TypeVar

SUFFIXES = {
    "png": (".png", ".apng"),
    "tiff": (".tif", ".tiff", ".btf"),
    "bmp": (".bmp",),
    "pnm": (".pnm", ".pbm", ".pgm", ".ppm"),
    "webp": (".webp",),
    "jpeg": (".jpg", ".jpeg", ".jpe", ".jfif"),
    "gif": (".gif",),
}
SIGNATURES = {
    "png": rb"\x89PNG\r\n\x1a\n",
    "tiff": rb"II[*+]\0|MM\0[*+]",
    "bmp": rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
    "pnm": rb"P[1-6]\s+(#|\d+\s+[\d#])",
    "webp": rb"RIFF....WEBP",
    "jpeg": rb"\xff\xd8\xff",
    "gif": rb"GIF8[79]a",
}
HEAD_BYTES = 32
DEFAULT_MAX_PIXELS = 1_000_000_000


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
    suffix = path.suffix if own == name or not name else SUFFIXES.get(name, (f".{name}",))[0]
    stem = path.stem if own or not name else path.name
    return path.parent / f"{stem}{'.' * bool(tag)}{tag}{suffix}"


def format_of_content(head: bytes) -> str | None:
    return next((name for name, start in SIGNATURES.items() if re.match(start, head, re.DOTALL)), None)


def format_of_name(path: PurePath) -> str | None:
    return next((name for name, suffixes in SUFFIXES.items() if path.suffix.lower() in suffixes), None)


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
    if found == "jpeg":
        return "tiff" if _jpeg_channels(path) == 4 else "png"
    return "tiff" if found == "tiff" else "png"


def _jpeg_channels(path: Path) -> int:
    """From the frame header, without loading a decoder."""
    with path.open("rb") as file:
        file.seek(2)
        while len(segment := file.read(10)) == 10 and segment[0] == 0xFF:
            if segment[1] in (0xC0, 0xC1, 0xC2):
                return segment[9]
            file.seek(int.from_bytes(segment[2:4]) - 8, 1)
    return 0
