"""TGA, through Pillow, after the variants that it stumbles on have been put into a form that it knows."""

import io
from collections.abc import Iterator
from dataclasses import replace

from PIL import Image

from denoise_cli.errors import Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.palette import index_colours

HEADER_BYTES, FOOTER_BYTES = 18, 26
KIND, MAP_DEPTH, DEPTH, DESCRIPTOR = 2, 7, 16, 17
"""Places in the header."""
RUN_LENGTH_CODED, IS_RUN, ALPHA_BITS = 0x08, 0x80, 0x0F


def read(source: Source) -> Decoded:
    data = bytearray(source.file.read())
    if len(data) < HEADER_BYTES:
        raise ValueError("it is cut short")
    # Fifteen bits are stored as sixteen.
    for place in (MAP_DEPTH, DEPTH):
        data[place] += data[place] == 15
    image = pillow.opened(source._replace(file=io.BytesIO(data)), "TGA")
    footer = data[-FOOTER_BYTES:]
    left_out = ["its extension area"] * (b"TRUEVISION" in footer and any(footer[:8]))
    left_out += ["its ID field"] * bool(image.info.get("id_section"))

    def frames() -> Iterator[Frame]:
        try:
            frame = pillow.frame_of(image, image.mode)
        except OSError:
            size = image.width * image.height * -(-data[DEPTH] // 8)
            plain = pillow.opened(source._replace(file=io.BytesIO(_expanded(data, size))), "TGA")
            frame = pillow.frame_of(plain, plain.mode)
        # Many writers forget to declare real alpha. But a spare bit, or a byte of zeros, is only padding.
        undeclared = frame.palette is None and not data[DESCRIPTOR] & ALPHA_BITS
        is_spare_bit = data[DEPTH] == 16 and frame.colour.shape[2] == 3
        is_padding = undeclared and frame.alpha is not None and (is_spare_bit or not frame.alpha.any())
        yield replace(frame, alpha=None) if is_padding else frame

    return Decoded(1, frames(), left_out=tuple(left_out))


def _expanded(data: bytearray, size: int) -> bytearray:
    """The same file without run-length coding. Pillow refuses a run that goes on into the next row."""
    if not data[KIND] & RUN_LENGTH_CODED:
        raise ValueError("it is cut short")
    entries = int.from_bytes(data[5:7], "little") * data[1]
    at = HEADER_BYTES + data[0] + entries * -(-data[MAP_DEPTH] // 8)
    plain, end, pixel = data[:at], at + size, -(-data[DEPTH] // 8)
    plain[KIND] ^= RUN_LENGTH_CODED
    while len(plain) < end and at < len(data):
        count = data[at] % IS_RUN + 1
        stored, repeats = (pixel, count) if data[at] & IS_RUN else (pixel * count, 1)
        plain += data[at + 1 : at + 1 + stored] * repeats
        at += 1 + stored
    return plain


class TgaEncoder:
    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown().with_key_as_alpha()
        if frame.top == 1 and frame.pixels.shape[2] == 1:
            # Pillow cannot run-length code single bits.
            self._file.write(pillow.encoded(Image.fromarray(frame.colour[..., 0] > 0), "TGA", frame.metadata))
            return
        indexed = index_colours(frame, 256) if frame.palette is not None and frame.alpha is None else None
        image = pillow.indexed_image(*indexed) if indexed else pillow.image_of(frame)
        self._file.write(pillow.encoded(image, "TGA", frame.metadata, compression="tga_rle"))

    def finish(self) -> list[Notice]:
        return []
