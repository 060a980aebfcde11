"""BMP. Pillow does all but run-length coding, alpha on output, and colour profiles."""

import io
import struct
from dataclasses import replace

import numpy as np
from PIL import Image

from denoise_cli.errors import Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import INCHES_PER_METRE, Frame
from denoise_cli.files.palette import as_rgb, index_colours

FILE_HEADER, V4_HEADER, V5_HEADER, BIT_FIELDS = 14, 108, 124, 3
CALIBRATED, LINKED, EMBEDDED, SRGB = bytes(4), b"KNIL", b"DEBM", b"BGRs"
RUN_LENGTH_BITS = {1: 8, 2: 4}
"""For each kind of run-length coding, the bits in a pixel."""
END_OF_ROW, END_OF_PICTURE, JUMP = 0, 1, 2
MOST_PIXELS_PER_BYTE = 128
"""A run of 255 takes two bytes."""


def read(source: Source) -> Decoded:
    head = source.file.read(FILE_HEADER + V5_HEADER)
    size, start, header = struct.unpack_from("<I4xII", head, 2)
    space, icc = head[70:74] if header >= V4_HEADER else SRGB, None
    if header == V5_HEADER and space == EMBEDDED:
        offset, length = struct.unpack_from("<II", head, 126)
        source.file.seek(FILE_HEADER + offset)
        icc = source.file.read(min(length, size))
    own_colours = space == LINKED or (space == CALIBRATED and any(head[74:122]))
    image = pillow.opened(source, "BMP")
    source.check_claim(*image.size, MOST_PIXELS_PER_BYTE * source.file.seek(0, 2))
    # The size that the header states is often wrong, so it must at least cover the pixels.
    bits = int.from_bytes(head[24:26] if header == 12 else head[28:30], "little")
    covers_pixels = size >= start + (image.width * bits + 31) // 32 * 4 * image.height
    run_bits = RUN_LENGTH_BITS.get(image.info["compression"])
    trailer = source.rest_from(size) if covers_pixels or (run_bits and size > start) else b""
    if run_bits:
        source.file.seek(0)
        plain = _without_runs(source.file.read(), start, *image.size, run_bits)
        image = pillow.opened(source._replace(file=io.BytesIO(plain)), "BMP")
    frames = (pillow.frame_of(image, mode) for mode in [image.mode])
    return Decoded(
        1,
        (replace(frame, metadata=replace(frame.metadata, icc=icc)) for frame in frames),
        left_out=("its colour space",) * own_colours,
        trailer=trailer,
    )


def _without_runs(data: bytes, start: int, width: int, height: int, bits: int) -> bytes:
    """The same picture, uncompressed, with a byte for each pixel. Older Pillow misreads some runs."""

    def pixels(packed: bytes) -> bytes:
        return packed if bits == 8 else bytes(half for byte in packed for half in divmod(byte, 16))

    pitch = -(-width // 4) * 4
    rows, at, x, y = bytearray(pitch * height), start, 0, 0
    while y < height and (x < width or y < height - 1):
        if at + 2 > len(data):
            raise ValueError("it is cut short")
        count, code, run, at = data[at], data[at + 1], b"", at + 2
        if count:
            run = (pixels(bytes([code])) * count)[:count]
        elif code == END_OF_PICTURE:
            break
        elif code == END_OF_ROW:
            x, y = 0, y + 1
        elif code == JUMP:
            x, y, at = x + data[at], y + data[at + 1], at + 2
        else:
            stored = -(-code * bits // 16) * 2
            run, at = pixels(data[at : at + stored])[:code], at + stored
        if run := run[: max(width - x, 0)]:
            rows[y * pitch + x : y * pitch + x + len(run)] = run
            x += len(run)
    header = bytearray(data[:start])
    colours = int.from_bytes(header[46:50], "little") or 2**bits
    header[28:34], header[46:50] = struct.pack("<HI", 8, 0), colours.to_bytes(4, "little")
    return bytes(header + rows)


class BmpEncoder:
    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown().with_key_as_alpha()
        if frame.alpha is not None:
            self._file.write(_with_alpha(frame))
            return
        if frame.top == 1 and frame.colour.shape[2] == 1:
            image = Image.fromarray(frame.colour[..., 0] > 0)
        elif frame.palette is not None and (indexed := index_colours(frame, 256)):
            image = pillow.indexed_image(*indexed)
        else:
            image = pillow.image_of(frame)
        self._file.write(pillow.encoded(image, "BMP", frame.metadata))

    def finish(self) -> list[Notice]:
        return []


def _with_alpha(frame: Frame) -> bytes:
    """With bit fields: in the header that Pillow writes, readers ignore the fourth byte."""
    height, width, _ = frame.colour.shape
    rgba = as_rgb(frame.pixels.reshape(height * width, -1)).reshape(height, width, 4)
    data, start = np.ascontiguousarray(rgba[::-1, :, [2, 1, 0, 3]]).tobytes(), FILE_HEADER + V4_HEADER
    dots = [round(dpi * INCHES_PER_METRE) for dpi in frame.metadata.dpi or (0, 0)]
    header = struct.pack(
        "<2sI4xIIiiHHIIii8x",
        b"BM",
        start + len(data),
        start,
        V4_HEADER,
        width,
        height,
        1,
        32,
        BIT_FIELDS,
        len(data),
        *dots,
    )
    return (header + struct.pack("<4I", 0xFF0000, 0xFF00, 0xFF, 0xFF000000) + SRGB).ljust(start, b"\0") + data
