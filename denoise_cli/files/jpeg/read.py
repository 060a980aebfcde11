"""Reading JPEG, and noticing a file that is cut short."""

import io
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import IO, NamedTuple

from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.jpeg.segments import (
    COMMENT,
    END,
    HUFFMAN_FRAMES,
    IPTC,
    JFIF,
    PICTURE_LIST,
    PROGRESSIVE,
    SCAN,
    is_note,
    segments_of,
)
from denoise_cli.runtime.arrays import Array

MOST_PIXELS_PER_BYTE = 512
"""With Huffman codes, a block of 64 pixels takes at least one bit."""
NO_CODE = b"\xff\0" * 8
"""Enough for the decoder to look ahead, and no Huffman code."""
INCOMPLETE = "its last scans are missing, so it may be cut short"


class JpegDetails(NamedTuple):
    notes: list[bytes]
    """The application segments and comments, each with its marker."""
    list_to_end: int
    """The bytes from the list of attached pictures, if there is one, to the end of the main picture."""
    file: IO[bytes]
    pixels: Array
    """As they were decoded."""
    lacks_scans: bool

    def facts(self) -> Iterator[tuple[str, object]]:
        for note in self.notes:
            name = "comment" if note[1] == COMMENT else f"APP{note[1] - JFIF} segment"
            yield name, len(note) if note[4:8] == PICTURE_LIST else note


def _lacks_scans(header: bytes, scans: list[bytes]) -> bool:
    """Whether some coefficient of some component never gets its last bit."""
    finished = set[tuple[int, int]]()
    for scan in scans:
        first, last, bits = scan[-3:] if header[1] == PROGRESSIVE else (0, 63, 0)
        finished.update(product(scan[5:-3:2], range(first, last + 1)) if not bits & 15 else ())
    return len(finished) < 64 * len(set(header[10::3]))


def read(source: Source) -> Decoded:
    data = source.file.read()
    segments = list(segments_of(data))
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
    notes, list_to_end = (
        [segment for _, segment in segments if is_note(segment)],
        end - min(lists, default=end),
    )

    def frames() -> Iterator[Frame]:
        frame = pillow.frame_of(mode=unread[0].mode, image=unread.pop())
        yield replace(frame, native=JpegDetails(notes, list_to_end, source.file, frame.colour, lacks_scans))

    return Decoded(
        1,
        frames(),
        own_format_only=("IPTC block",) * any(note[1] == IPTC and b"8BIM\4\4" in note for note in notes),
        trailer=source.rest_from(end),
        doubts=(INCOMPLETE,) * lacks_scans,
    )
