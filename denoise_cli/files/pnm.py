"""PBM, PGM and PPM. Pillow rescales odd maxima and reads 16-bit colour as 8-bit, so they are read here."""

import re
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from denoise_cli.errors import Notice
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame, Metadata, shrink, stretch
from denoise_cli.runtime.arrays import Array

_NUMBER = rb"(?:\s|#[^\r\n]*+)++(\d{1,10})"
HEADER = re.compile(rb"\s*P(?:([14])%s%s|([2356])%s%s%s)(?:#[^\r\n]*+)?\s" % ((_NUMBER,) * 5))
COMMENT = re.compile(rb"#([^\r\n]*)")
LONGEST_HEADER = 1 << 16


class _Picture(NamedTuple):
    kind: int
    shape: tuple[int, int, int]
    maximum: int
    start: int
    size: int
    comment: str


def read(source: Source) -> Decoded:
    """A binary file may hold several pictures, one after another."""
    file, pictures = source.file, list[_Picture]()
    end, at = file.seek(0, 2), 0
    while at < end:
        file.seek(at)
        head = file.read(LONGEST_HEADER)
        if not (header := HEADER.match(head)):
            if not pictures or head.lstrip().startswith(b"P"):
                raise ValueError("its header is malformed")
            break
        kind, width, height, maximum = (*(int(number) for number in header.groups() if number), 1)[:4]
        source.check_size(width, height)
        if not 0 < maximum < 2**16:
            raise ValueError(f"its maximum value is {maximum}")
        channels, start = 3 if kind in (3, 6) else 1, at + header.end()
        row_size = -(-width // 8) if kind == 4 else width * channels * (1 + (maximum > 255))
        size = height * row_size if kind > 3 else end - start
        if (at := start + size) > end:
            raise ValueError("it is cut short")
        comment = b"\n".join(line.strip() for line in COMMENT.findall(header[0])).decode("utf-8", "replace")
        pictures.append(_Picture(kind, (height, width, channels), maximum, start, size, comment))
    return Decoded(len(pictures), _frames(file, pictures), trailer=source.rest_from(at))


def _frames(file: IO[bytes], pictures: list[_Picture]) -> Iterator[Frame]:
    for picture in pictures:
        file.seek(picture.start)
        values = _values(file.read(picture.size), picture)
        if values.size != np.prod(picture.shape) or values.max() > picture.maximum:
            raise ValueError("its samples do not match its header")
        values = values.reshape(picture.shape).astype(np.uint8 if picture.maximum < 256 else np.uint16)
        top = picture.maximum if picture.maximum < 255 else None
        colour = stretch(values ^ (picture.kind in (1, 4)), top) if top else values
        metadata = Metadata(text={"Comment": picture.comment} if picture.comment else {})
        ceiling = picture.maximum if 255 < picture.maximum < 2**16 - 1 else None
        yield Frame(colour, top=top, ceiling=ceiling, metadata=metadata)


def _values(data: bytes, picture: _Picture) -> Array:
    if picture.kind == 4:
        return np.unpackbits(np.frombuffer(data, np.uint8).reshape(picture.shape[0], -1), 1, picture.shape[1])
    if picture.kind > 4:
        return np.frombuffer(data, "u1" if picture.maximum < 256 else ">u2")
    words = COMMENT.sub(b"", data).split()
    if picture.kind == 1:
        return np.frombuffer(b"".join(words), np.uint8) - np.uint8(ord("0"))
    return np.array(words, np.uint32)


class PnmEncoder:
    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        colour = frame.as_shown().colour
        height, width, channels = colour.shape
        maximum = frame.top or frame.ceiling or np.iinfo(colour.dtype).max
        values = shrink(colour, maximum) if maximum < 255 else colour
        comment = frame.metadata.text.get("Comment")
        comments = "".join(f"# {line}\n" for line in re.split("\r\n?|\n", comment)) if comment else ""
        if maximum == 1 and channels == 1:
            header, data = f"P4\n{comments}{width} {height}\n", np.packbits(values[..., 0] == 0, axis=1)
        else:
            header = f"P{5 if channels == 1 else 6}\n{comments}{width} {height}\n{maximum}\n"
            data = values.astype(values.dtype.newbyteorder(">"))
        self._file.write(header.encode() + data.tobytes())

    def finish(self) -> list[Notice]:
        return []
