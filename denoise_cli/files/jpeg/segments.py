"""A JPEG file as a list of segments."""

import re
import struct
from collections.abc import Iterator

MARKER = re.compile(rb"\xff[^\x00\x01\xd0-\xd8\xff]")
START, END = b"\xff\xd8", b"\xff\xd9"
JFIF, IPTC, ADOBE, COMMENT = 0xE0, 0xED, 0xEE, 0xFE
BASELINE, EXTENDED, PROGRESSIVE = 0xC0, 0xC1, 0xC2
HUFFMAN_TABLES, SCAN, QUANTISERS, RESTART_INTERVAL = 0xC4, 0xDA, 0xDB, 0xDD
HUFFMAN_FRAMES = (BASELINE, EXTENDED, PROGRESSIVE)
PICTURE_LIST, PICTURE_ENTRIES = b"MPF\0", 0xB002


def segments_of(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Each segment and where it starts, up to the end marker. Coded pixels are passed over."""
    at = 0
    while found := MARKER.search(data, at):
        at = found.end() + (0 if found[0] == END else int.from_bytes(data[found.end() : found.end() + 2]))
        yield found.start(), data[found.start() : at]
        if found[0] == END:
            return


def is_note(segment: bytes) -> bool:
    """Adobe's segment is none: it says how the old pixels were coded."""
    return (JFIF <= segment[1] <= 0xEF and segment[1] != ADOBE) or segment[1] == COMMENT


def joined(parts: list[bytes], list_to_end: int) -> bytes:
    """A picture from all that follows its start marker. `list_to_end` is what JpegDetails had before."""
    size, done = len(START) + sum(map(len, parts)), [START]
    for part in parts:
        is_list = part[4:8] == PICTURE_LIST and part[0] == 0xFF and is_note(part)
        done.append(_relisted(part, size, size - sum(map(len, done)) - list_to_end) if is_list else part)
    return b"".join(done)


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
