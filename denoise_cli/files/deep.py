"""JPEG 2000 and AVIF. imageio reads 8 bits; it would reduce or rescale more, so imagecodecs takes those."""

import re
from collections.abc import Callable, Iterator
from typing import IO

import imagecodecs
import numpy as np

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files import foreign, pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame, Metadata, split_alpha, stretch
from denoise_cli.runtime.arrays import Array

CODESTREAM = re.compile(rb"\xff\x4f\xff\x51.{4}(.{4})(.{4}).{24}(..)", re.DOTALL)
JP2_BOXES = {b"jP  ", b"ftyp", b"jp2h", b"jp2c", b"free", b"rreq"}
ORDINARY_PRIMARIES, ORDINARY_TRANSFERS = (1, 2), (1, 2, 6, 13)
SIGNED = 0x80


def _frame(samples: Array, bits: int, metadata: Metadata) -> Frame:
    samples, highest = np.atleast_3d(samples), 2**bits - 1
    top = highest if samples.dtype == np.uint8 and bits < 8 else None
    ceiling = highest if samples.dtype == np.uint16 and 8 < bits < 16 else None
    colour, alpha = split_alpha(stretch(samples, top) if top else samples)
    return Frame(colour, alpha, top=top, ceiling=ceiling, metadata=metadata)


def _components(data: bytes) -> tuple[int, int, bytes]:
    """The width, the height, and a byte for each component: its depth less one, and whether it is signed."""
    if not (size := CODESTREAM.search(data)):
        raise ValueError("it has no codestream")
    width, height, count = map(int.from_bytes, size.groups())
    return width, height, data[size.end() : size.end() + 3 * count : 3]


def _boxes(data: bytes) -> Iterator[bytes]:
    at = 0
    while data[4:8] == b"jP  " and at + 8 <= len(data):
        yield data[at + 4 : at + 8]
        size = int.from_bytes(data[at : at + 4])
        at += max(int.from_bytes(data[at + 8 : at + 16]) if size == 1 else size or len(data), 8)


def jpeg2000_wants_tiff(file: IO[bytes]) -> bool:
    depths = _components(file.read(1 << 20))[2]
    return len(depths) > 4 or max(depths) > 15 or (len(depths) == 4 and foreign.wants_tiff(file))


def read_jpeg2000(source: Source) -> Decoded:
    data = source.file.read()
    width, height, depths = _components(data)
    source.check_size(width, height, len(depths))
    left_out = tuple(
        f"its {box.decode('ascii', 'replace').strip()} box" for box in sorted({*_boxes(data)} - JP2_BOXES)
    )
    if set(depths) == {7} and len(depths) <= 4:
        return foreign.read(source)._replace(left_out=left_out)
    if len(set(depths)) > 1:
        raise DenoiseError("its components differ in depth; convert it to TIFF first")
    profile = re.search(rb"(....)colr\x02..", data[: data.find(b"jp2c")], re.DOTALL)
    notes = Metadata(
        icc=data[profile.end() : profile.start() + int.from_bytes(profile[1])] if profile else None
    )
    frames = (_frame(imagecodecs.jpeg2k_decode(data), depth % SIGNED + 1, notes) for depth in depths[:1])
    return Decoded(1, frames, left_out=left_out)


def read_avif(source: Source) -> Decoded:
    data = source.file.read()
    head = data[: data.find(b"mdat")]
    flags = max((found[1][0] & 0x60 for found in re.finditer(rb"av1C..(.)", head, re.DOTALL)), default=0)
    space = re.search(rb"colrnclx.(.).(.)", head, re.DOTALL)
    unusual = space and (space[1][0] not in ORDINARY_PRIMARIES or space[2][0] not in ORDINARY_TRANSFERS)
    left_out = ("its colour space",) * bool(unusual) + ("its gain map",) * (b"tmap" in head)
    if not flags:
        return foreign.read(source)._replace(left_out=left_out)
    image = pillow.opened(source, "AVIF")
    bits, length, notes = (
        12 if flags == 0x60 else 10,
        getattr(image, "n_frames", 1),
        pillow.metadata_of(image.info),
    )
    frames = (_frame(imagecodecs.avif_decode(data, index=number), bits, notes) for number in range(length))
    return Decoded(length, frames, left_out=left_out)


class _Lossless:
    encode: Callable[[Array, int], bytes | bytearray]

    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown().with_key_as_alpha()
        pixels = np.ascontiguousarray(frame.pixels if frame.pixels.shape[2] > 1 else frame.colour[..., 0])
        self._file.write(
            type(self).encode(pixels, frame.ceiling.bit_length() if frame.ceiling else 8 * pixels.itemsize)
        )

    def finish(self) -> list[Notice]:
        return []


class Jpeg2000Encoder(_Lossless):
    @staticmethod
    def encode(pixels: Array, bits: int) -> bytes | bytearray:
        return imagecodecs.jpeg2k_encode(
            pixels, codecformat="jp2", bitspersample=bits, reversible=True, numthreads=1
        )


class AvifEncoder(_Lossless):
    @staticmethod
    def encode(pixels: Array, bits: int) -> bytes | bytearray:
        if bits not in (8, 10, 12):
            raise DenoiseError(f"AVIF cannot hold {bits}-bit samples; use .png or .tif")
        return imagecodecs.avif_encode(pixels, 100, speed=8, bitspersample=bits, numthreads=1)
