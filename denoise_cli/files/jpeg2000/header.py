"""What a JPEG 2000 file says about its samples (ISO/IEC 15444-1, annexes A and I)."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

from denoise_cli.files.boxes import Box, body_of, boxes
from denoise_cli.files.frame import INCHES_PER_METRE

SIGNATURE = Box(b"jP  ", b"\r\n\x87\n")
FILE_TYPE = Box(b"ftyp", b"jp2 \0\0\0\0jp2 ")
CODESTREAM = b"\xff\x4f\xff\x51"
SIZES = struct.Struct(">8x4I16xH")
CMYK, SRGB, GREY, SYCC = 12, 16, 17, 18
ENUMERATED, RESTRICTED_ICC, ANY_ICC = 1, 2, 3
OPACITY, PREMULTIPLIED = 1, 2
SIGNED = 0x80


def enumerated(space: int) -> Box:
    return Box(b"colr", bytes([ENUMERATED, 0, 0]) + space.to_bytes(4))


STRUCTURE = (b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"free", b"rreq")
POINTERS = (b"ftbl", b"cidx", b"fidx", b"iptr", b"cref")
"""These hold places in the file, which new samples would move."""


class Header(NamedTuple):
    outer: list[Box]
    """The file's boxes. A bare codestream has none."""
    inner: list[Box]
    """Those in its header box."""
    codestream: bytes
    size: tuple[int, int]
    origin: tuple[int, int]
    depths: bytes
    """For each channel after any palette: its bits less one, and SIGNED."""
    subsampling: list[tuple[int, int]]

    @classmethod
    def of(cls, data: bytes) -> "Header":
        outer = [] if data.startswith(CODESTREAM) else list(boxes(data))
        codestream, inner = body_of(outer, b"jp2c") if outer else data, list(boxes(body_of(outer, b"jp2h")))
        if not codestream.startswith(CODESTREAM):
            raise ValueError("it has no codestream")
        right, bottom, left, top, count = SIZES.unpack_from(codestream)
        components = codestream[SIZES.size : SIZES.size + 3 * count]
        palette = body_of(inner, b"pclr")
        depths = palette[3 : 3 + palette[2]] if palette else components[::3]
        subsampling = list(zip(components[1::3], components[2::3], strict=True))
        return cls(outer, inner, codestream, (right - left, bottom - top), (left, top), depths, subsampling)

    def _colours(self, *methods: int) -> bytes:
        return next((b.body[3:] for b in self.inner if b.kind == b"colr" and b.body[0] in methods), b"")

    @property
    def space(self) -> int:
        """0 if none is named."""
        return int.from_bytes(self._colours(ENUMERATED)[:4])

    @property
    def icc(self) -> bytes | None:
        return self._colours(RESTRICTED_ICC, ANY_ICC) or None

    @property
    def is_cmyk(self) -> bool:
        return self.space == CMYK or (self.icc or b"")[16:20] == b"CMYK"

    @property
    def alpha(self) -> int:
        """OPACITY, PREMULTIPLIED or 0. Many writers leave the last of two or four channels undeclared."""
        if definitions := body_of(self.inner, b"cdef"):
            kinds = (kind for _, kind, _ in struct.iter_unpack(">3H", definitions[2:]))
            return next((kind for kind in kinds if kind in (OPACITY, PREMULTIPLIED)), 0)
        return OPACITY * (len(self.depths) in (2, 4) and not self.is_cmyk)

    @property
    def dpi(self) -> tuple[float, float] | None:
        resolutions = list(boxes(body_of(self.inner, b"res ")))
        if len(body := body_of(resolutions, b"resc") or body_of(resolutions, b"resd")) != 10:
            return None
        down, down_by, across, across_by, down_power, across_power = struct.unpack(">4H2b", body)
        if not (down and down_by and across and across_by):
            return None
        return (
            across / across_by * 10**across_power / INCHES_PER_METRE,
            down / down_by * 10**down_power / INCHES_PER_METRE,
        )

    @property
    def carried(self) -> list[Box]:
        """The boxes that a new file takes over as they stand, such as XMP and georeferencing."""
        return [box for box in self.outer if box.kind not in STRUCTURE + POINTERS]

    def facts(self) -> Iterator[tuple[str, object]]:
        # sYCC is decoded to RGB.
        described = (b"res ",) if self.space == SYCC else (b"res ", b"colr")
        for box in (*self.carried, *(box for box in self.inner if box.kind in described)):
            yield f"{box.name} box", bytes(box.body)
