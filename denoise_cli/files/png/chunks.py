"""PNG's container, and the metadata in its chunks."""

import struct
import zlib
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

from denoise_cli.files.frame import Metadata

SIGNATURE = b"\x89PNG\r\n\x1a\n"
GREY, RGB, PALETTE, GREY_ALPHA, RGBA = 0, 2, 3, 4, 6
HEADER, FRAME_CONTROL = struct.Struct(">IIBBBBB"), struct.Struct(">IIIIIHHBB")
XMP_KEY = "XML:com.adobe.xmp"
INCH = 0.0254
LARGEST_TEXT = 1 << 26

TEXTS = {b"tEXt", b"zTXt", b"iTXt"}
ANIMATION = {b"acTL", b"fcTL", b"fdAT"}
BEFORE_PALETTE = {b"cHRM", b"gAMA", b"iCCP", b"sBIT", b"sRGB", b"cICP", b"mDCV", b"cLLI"}
TIED_TO_COLOUR_TYPE = {b"PLTE", b"sBIT", b"bKGD", b"hIST"}
STILL_VALID = BEFORE_PALETTE | TIED_TO_COLOUR_TYPE | {b"sPLT", b"tIME", b"sCAL", b"pCAL", b"sTER", b"orNT"}
REBUILT = {b"acTL", b"tRNS", b"iDOT"}
"""Written afresh, or (Apple's iDOT) only an index into the old compressed data."""


class Chunk(NamedTuple):
    kind: bytes
    data: bytes

    @property
    def name(self) -> str:
        return self.kind.decode("ascii", "replace")

    @property
    def may_be_copied(self) -> bool:
        """A lower-case last letter marks an unknown chunk as true of the picture even after an edit."""
        return self.kind in STILL_VALID or self.kind[3:].islower()

    def encoded(self) -> bytes:
        check = zlib.crc32(self.data, zlib.crc32(self.kind))
        return b"".join([len(self.data).to_bytes(4), self.kind, self.data, check.to_bytes(4)])


class PngDetails(NamedTuple):
    colour_type: int
    depth: int
    before: list[Chunk]
    """The ancillary chunks and PLTE that precede the pixels; `after` are those that follow them."""
    after: list[Chunk]
    hidden_first: bool = False
    """Whether the first frame is a still that the animation leaves out."""

    def facts(self) -> Iterator[tuple[str, object]]:
        for chunk in self.before + self.after:
            # The samples are compared in the palette's colours.
            if chunk.may_be_copied and (chunk.kind, self.colour_type) != (b"PLTE", PALETTE):
                yield f"{chunk.name} chunk", chunk.data


def read_chunks(file: IO[bytes], damaged: list[str]) -> Iterator[Chunk]:
    """`damaged` takes the names of the chunks that are dropped for a wrong checksum, as viewers drop them."""
    size = file.seek(0, 2)
    file.seek(len(SIGNATURE))
    while True:
        head = file.read(8)
        length = int.from_bytes(head[:4])
        if len(head) < 8 or file.tell() + length + 4 > size:
            raise ValueError("it is cut short")
        chunk = Chunk(head[4:], file.read(length))
        intact = zlib.crc32(chunk.data, zlib.crc32(chunk.kind)) == int.from_bytes(file.read(4))
        if chunk.kind == b"IEND":
            return
        if intact or chunk.kind in TEXTS:
            yield chunk
        elif chunk.kind[:1].islower() and chunk.kind.isalpha() and chunk.kind not in ANIMATION:
            damaged.append(chunk.name)
        else:
            raise ValueError(f"wrong checksum in chunk {chunk.name}")


def _inflate(data: bytes) -> bytes:
    return zlib.decompressobj().decompress(data, LARGEST_TEXT)


def _text(kind: bytes, rest: bytes) -> str:
    if kind == b"iTXt":
        body = rest[2:].split(b"\0", 2)[2]
        return (_inflate(body) if rest[0] else body).decode("utf-8", "replace")
    return (_inflate(rest[1:]) if kind == b"zTXt" else rest).decode("latin-1")


def metadata_of(chunks: list[Chunk]) -> Metadata:
    found: dict[str, Any] = {}
    text = {}
    for kind, data in chunks:
        name, _, rest = data.partition(b"\0")
        # A malformed note is no reason to refuse the picture, and PNG output copies it anyway.
        with suppress(zlib.error, IndexError, struct.error):
            if kind == b"iCCP":
                found["icc"] = _inflate(rest[1:])
            elif kind == b"eXIf":
                found["exif"] = data
            elif kind == b"gAMA":
                found["gamma"] = int.from_bytes(data) / 1e5
            elif kind == b"pHYs" and data[8] == 1:
                found["dpi"] = tuple(dots * INCH for dots in struct.unpack(">II", data[:8]))
            elif kind == b"acTL":
                found["plays"] = int.from_bytes(data[4:8])
            elif kind in TEXTS:
                text[name.decode("latin-1")] = _text(kind, rest)
    xmp = text.pop(XMP_KEY, "").encode() or None
    return Metadata(text=text, xmp=xmp, **found)


def chunks_of(metadata: Metadata) -> list[Chunk]:
    chunks = []
    if metadata.icc:
        chunks.append(Chunk(b"iCCP", b"ICC profile\0\0" + zlib.compress(metadata.icc)))
    if metadata.gamma:
        chunks.append(Chunk(b"gAMA", round(metadata.gamma * 1e5).to_bytes(4)))
    if metadata.dpi:
        dots = (min(round(dpi / INCH), 2**31 - 1) for dpi in metadata.dpi)
        chunks.append(Chunk(b"pHYs", struct.pack(">IIB", *dots, 1)))
    if metadata.exif:
        chunks.append(Chunk(b"eXIf", metadata.exif))
    for name, value in metadata.text.items():
        key = name.encode("latin-1", "replace")[:79]
        ascii_only = value.isascii()
        chunks.append(
            Chunk(b"tEXt" if ascii_only else b"iTXt", key + b"\0" * (1 if ascii_only else 5) + value.encode())
        )
    if metadata.xmp:
        chunks.append(Chunk(b"iTXt", XMP_KEY.encode() + b"\0" * 5 + metadata.xmp))
    return chunks
