"""WebP. Pillow codes the pixels, without loss. Animations are put together here, since it would change
the colours that transparency hides."""

import io
import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, NamedTuple

import numpy as np
from PIL import ImageSequence

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame
from denoise_cli.runtime.arrays import Array

KNOWN_CHUNKS = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}
HAS_ICC, HAS_ALPHA, HAS_EXIF, HAS_XMP, IS_ANIMATED = 0x20, 0x10, 0x08, 0x04, 0x02
DO_NOT_BLEND = 0x02
LONGEST_DELAY, MOST_PLAYS = 2**24 - 1, 2**16 - 1


class WebpDetails(NamedTuple):
    background: bytes
    """Of an animation: blue, green, red and alpha."""

    def facts(self) -> Iterator[tuple[str, object]]:
        yield "background colour", self.background


def _chunks(file: IO[bytes], end: int) -> Iterator[tuple[bytes, int]]:
    """Each one's kind and size, with the file at its body."""
    at = 12
    while at < end and file.seek(at) and len(chunk := file.read(8)) == 8:
        kind, size = struct.unpack("<4sI", chunk)
        yield kind, size
        at += 8 + size + size % 2


def read(source: Source) -> Decoded:
    head = source.file.read(30)
    # Pillow allocates an animation's canvas on opening it.
    if head[12:16] == b"VP8X":
        source.check_size(
            int.from_bytes(head[24:27], "little") + 1, int.from_bytes(head[27:30], "little") + 1
        )
    end = 8 + int.from_bytes(head[4:8], "little")
    starts = {kind: source.file.read(4) for kind, _ in _chunks(source.file, end)}
    details = WebpDetails(starts[b"ANIM"]) if b"ANIM" in starts else None
    trailer = source.rest_from(end)
    image = pillow.opened(source, "WEBP")
    return Decoded(
        getattr(image, "n_frames", 1),
        (
            replace(pillow.frame_of(picture, image.mode), native=details)
            for picture in ImageSequence.Iterator(image)
        ),
        left_out=tuple(
            f"its {kind.decode('ascii', 'replace')} chunk" for kind in sorted(starts.keys() - KNOWN_CHUNKS)
        ),
        trailer=trailer,
    )


class WebpEncoder:
    def __init__(self, to: Destination) -> None:
        self._file, self._length = to.file, to.length
        self._first: Frame | None = None
        self._shown: Array | None = None
        self._parts: list[tuple[bytes, bytes]] = []
        """For each frame that differs from the last: its place and size, and its coded pixels."""
        self._delays: list[int] = []
        self._has_alpha = False

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown().with_key_as_alpha()
        if self._length == 1 and not isinstance(frame.native, WebpDetails):
            self._file.write(_still(frame))
            return
        self._first = self._first or frame
        if frame.colour.shape[:2] != self._first.colour.shape[:2]:
            raise DenoiseError("WEBP cannot hold frames of different sizes; use .tif")
        before, self._shown = self._shown, frame.pixels
        changed = np.ones(frame.colour.shape[:2], bool)
        if before is not None and before.shape == self._shown.shape:
            np.any(before != self._shown, axis=2, out=changed)
        if changed.any():
            self._parts.append(_part(frame, changed))
            self._delays.append(0)
            self._has_alpha |= frame.alpha is not None
        self._delays[-1] += round(frame.delay)

    def finish(self) -> list[Notice]:
        if first := self._first:
            notes, (height, width, _) = first.metadata, first.colour.shape
            optional = {
                HAS_ICC: notes.icc,
                HAS_EXIF: notes.exif,
                HAS_XMP: notes.xmp,
                HAS_ALPHA: self._has_alpha,
            }
            flags = IS_ANIMATED + sum(flag for flag, is_there in optional.items() if is_there)
            background = first.native.background if isinstance(first.native, WebpDetails) else bytes(4)
            chunks = [
                _chunk(b"VP8X", flags.to_bytes(4, "little") + _numbers(width - 1, height - 1)),
                _chunk(b"ICCP", notes.icc),
                _chunk(b"ANIM", background + min(notes.plays, MOST_PLAYS).to_bytes(2, "little")),
                *(
                    _chunk(
                        b"ANMF", place + _numbers(min(delay, LONGEST_DELAY)) + bytes([DO_NOT_BLEND]) + coded
                    )
                    for (place, coded), delay in zip(self._parts, self._delays, strict=True)
                ),
                _chunk(b"EXIF", notes.exif),
                _chunk(b"XMP ", notes.xmp),
            ]
            self._file.write(_chunk(b"RIFF", b"".join([b"WEBP", *chunks])))
        return []


def _still(frame: Frame) -> bytes:
    return pillow.encoded(pillow.image_of(frame), "WEBP", frame.metadata, lossless=True, exact=True)


def _part(frame: Frame, changed: Array) -> tuple[bytes, bytes]:
    """The rectangle around what changed. It must start at even coordinates."""
    rows, columns = np.flatnonzero(changed.any(axis=1)), np.flatnonzero(changed.any(axis=0))
    top, bottom, left, right = int(rows[0]) & ~1, int(rows[-1]), int(columns[0]) & ~1, int(columns[-1])
    window = np.s_[top : bottom + 1, left : right + 1]
    data = _still(Frame(frame.colour[window], None if frame.alpha is None else frame.alpha[window]))
    file = io.BytesIO(data)
    size = next(size for kind, size in _chunks(file, len(data)) if kind == b"VP8L")
    return _numbers(left // 2, top // 2, right - left, bottom - top), _chunk(b"VP8L", file.read(size))


def _numbers(*values: int) -> bytes:
    return b"".join(value.to_bytes(3, "little") for value in values)


def _chunk(kind: bytes, body: bytes | None) -> bytes:
    return kind + len(body).to_bytes(4, "little") + body + bytes(len(body) % 2) if body else b""
