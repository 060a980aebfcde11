"""The boxes of which JP2 and AVIF files are built: a size, a kind, and a body."""

import struct
from collections.abc import Iterator
from typing import NamedTuple

HEADER = struct.Struct(">I4s")


class Box(NamedTuple):
    kind: bytes
    body: bytes

    @property
    def name(self) -> str:
        return self.kind.decode("ascii", "replace").strip()

    def encoded(self) -> bytes:
        size = HEADER.size + len(self.body)
        if size < 2**32:
            return HEADER.pack(size, self.kind) + self.body
        return HEADER.pack(1, self.kind) + (size + 8).to_bytes(8) + self.body


def boxes(data: bytes) -> Iterator[Box]:
    """It stops at the first thing that is no box. The decoder will say if anything is missing."""
    at = 0
    while at + HEADER.size <= len(data):
        (size, kind), start = HEADER.unpack_from(data, at), at + HEADER.size
        if size == 1:
            size, start = int.from_bytes(data[start : start + 8]), start + 8
        end = at + size if size else len(data)
        if end < start or not kind.isascii() or not kind.decode().isprintable():
            return
        yield Box(kind, data[start:end])
        at = end


def body_of(found: list[Box], kind: bytes) -> bytes:
    """Of the first box of that kind; empty if there is none."""
    return next((box.body for box in found if box.kind == kind), b"")


def joined(found: list[Box]) -> bytes:
    return b"".join(box.encoded() for box in found)
