"""JPEG. Pillow codes the pixels; from JPEG to JPEG every other segment is copied as it stands."""

import io
import re
import struct
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import NamedTuple

from denoise_cli.errors import Kind, Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame, Metadata

SETTINGS = {"quality": 95, "subsampling": 0}
MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
START, END = b"\xff\xd8", b"\xff\xd9"
JFIF, IPTC, ADOBE, COMMENT = 0xE0, 0xED, 0xEE, 0xFE
BASELINE, EXTENDED, PROGRESSIVE = 0xC0, 0xC1, 0xC2
SCAN = 0xDA
HUFFMAN_FRAMES = (BASELINE, EXTENDED, PROGRESSIVE)
MOST_PIXELS_PER_BYTE = 512
"""With Huffman codes, a block of 64 pixels takes at least one bit."""
NO_CODE = b"\xff\0" * 8
"""Enough for the decoder to look ahead, and no Huffman code."""
INCOMPLETE = "its last scans are missing, so it may be cut short"
PICTURE_LIST, PICTURE_ENTRIES = b"MPF\0", 0xB002
REENCODED = "JPEG output changes every pixel, not only the noisy ones; .png keeps them"


class JpegDetails(NamedTuple):
    notes: list[bytes]
    """The application segments and comments, each with its marker."""
    list_to_end: int
    """The bytes from the list of attached pictures, if there is one, to the end of the main picture."""

    def facts(self) -> Iterator[tuple[str, object]]:
        for note in self.notes:
            name = "comment" if note[1] == COMMENT else f"APP{note[1] - JFIF} segment"
            yield name, len(note) if note[4:8] == PICTURE_LIST else note


def _segments(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each segment and where it starts, up to the end marker. Coded pixels are passed over."""
    at = 0
    while found := MARKER.search(data, at):
        at = found.end() + (0 if found[0] == END else int.from_bytes(data[found.end() : found.end() + 2]))
        yield found.start(), data[found.start() : at]
        if found[0] == END:
            return


def _is_note(segment: bytes) -> bool:
    """Adobe's segment is none: it says how the old pixels were coded."""
    return (JFIF <= segment[1] <= 0xEF and segment[1] != ADOBE) or segment[1] == COMMENT


def _lacks_scans(header: bytes, scans: list[bytes]) -> bool:
    """Whether some coefficient of some component never gets its last bit."""
    finished = set[tuple[int, int]]()
    for scan in scans:
        first, last, bits = scan[-3:] if header[1] == PROGRESSIVE else (0, 63, 0)
        finished.update(product(scan[5:-3:2], range(first, last + 1)) if not bits & 15 else ())
    return len(finished) < 64 * len(set(header[10::3]))


def read(source: Source) -> Decoded:
    data = source.file.read()
    segments = list(_segments(data))
    end = segments[-1][0] + len(END) if segments and segments[-1][1] == END else len(data)
    header = next((segment for _, segment in segments if segment[1] in HUFFMAN_FRAMES), b"")
    scans = [segment for _, segment in segments if segment[1] == SCAN]
    lacks_scans, coded = bool(header) and _lacks_scans(header, scans), source
    if (
        header
        and header[1] != PROGRESSIVE
        and not lacks_scans
        and [s for _, s in segments[-2:]] == [*scans, END]
    ):
        # At the end marker the decoder would make up any missing pixels. Without it, it asks for more data.
        coded = source._replace(file=io.BytesIO(data[: end - len(END)].rstrip(b"\xff") + NO_CODE))
    # Handed over, so that Pillow's copy of the pixels is freed as soon as the frame is made.
    unread = [pillow.opened(coded, "JPEG")]
    if header:
        source.check_claim(*unread[0].size, MOST_PIXELS_PER_BYTE * end)
    lists = [start for start, segment in segments if segment[4:8] == PICTURE_LIST]
    details = JpegDetails(
        [segment for _, segment in segments if _is_note(segment)], end - min(lists, default=end)
    )
    return Decoded(
        1,
        (replace(pillow.frame_of(unread.pop(), mode), native=details) for mode in [unread[0].mode]),
        lossy=True,
        own_format_only=("IPTC block",)
        * any(note[1] == IPTC and b"8BIM\4\4" in note for note in details.notes),
        trailer=source.rest_from(end),
        doubts=(INCOMPLETE,) * lacks_scans,
    )


class JpegEncoder:
    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        image, old = pillow.image_of(frame.as_shown()), frame.native
        if not isinstance(old, JpegDetails):
            self._file.write(pillow.encoded(image, "JPEG", frame.metadata, **SETTINGS))
            return
        bare = pillow.encoded(image, "JPEG", Metadata(), **SETTINGS)
        coded = bare[next(start for start, segment in _segments(bare) if segment[1] != JFIF) :]
        size = len(START) + sum(map(len, old.notes)) + len(coded)
        parts = [START]
        for note in old.notes:
            if note[4:8] == PICTURE_LIST:
                note = _relisted(note, size, size - sum(map(len, parts)) - old.list_to_end)
            parts.append(note)
        self._file.write(b"".join([*parts, coded]))

    def finish(self) -> list[Notice]:
        return [Notice(Kind.OUTPUT, REENCODED)]


def _relisted(segment: bytes, size: int, shift: int) -> bytes:
    """The list of attached pictures (CIPA DC-007), with the first's new size and the rest's new places."""
    body = bytearray(segment[8:])
    order = "<" if body[:2] == b"II" else ">"
    (directory,) = struct.unpack_from(f"{order}I", body, 4)
    for number in range(*struct.unpack_from(f"{order}H", body, directory)):
        code, _, length, start = struct.unpack_from(f"{order}HHII", body, directory + 2 + 12 * number)
        for entry in range(start + 4, start + length, 16) if code == PICTURE_ENTRIES else ():
            own_size, offset = struct.unpack_from(f"{order}II", body, entry)
            struct.pack_into(
                f"{order}II", body, entry, *((own_size, offset + shift) if offset else (size, 0))
            )
    return segment[:8] + body
