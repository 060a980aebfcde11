"""WebP, through Pillow. Output is lossless."""

import struct

from PIL import ImageSequence

from denoise_cli.errors import Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame

KNOWN_CHUNKS = {b"VP8 ", b"VP8L", b"VP8X", b"ALPH", b"ANIM", b"ANMF", b"ICCP", b"EXIF", b"XMP "}


def read(source: Source) -> Decoded:
    head = source.file.read(30)
    # Pillow allocates an animation's canvas on opening it.
    if head[12:16] == b"VP8X":
        source.check_size(
            int.from_bytes(head[24:27], "little") + 1, int.from_bytes(head[27:30], "little") + 1
        )
    end, at, kinds = 8 + int.from_bytes(head[4:8], "little"), 12, set[bytes]()
    while at < end and source.file.seek(at) and len(chunk := source.file.read(8)) == 8:
        kind, size = struct.unpack("<4sI", chunk)
        kinds.add(kind)
        at += 8 + size + size % 2
    trailer = source.rest_from(end)
    image = pillow.opened(source, "WEBP")
    return Decoded(
        getattr(image, "n_frames", 1),
        (pillow.frame_of(picture, image.mode) for picture in ImageSequence.Iterator(image)),
        left_out=tuple(
            f"its {kind.decode('ascii', 'replace')} chunk" for kind in sorted(kinds - KNOWN_CHUNKS)
        ),
        trailer=trailer,
    )


class WebpEncoder:
    def __init__(self, to: Destination) -> None:
        self._file, self._animation = to.file, pillow.Animation("WEBP")

    def add(self, frame: Frame) -> None:
        self._animation.add(pillow.image_of(frame.as_shown().with_key_as_alpha()), frame)

    def finish(self) -> list[Notice]:
        moving = {"loop": self._animation.metadata.plays}
        self._file.write(self._animation.encoded({"lossless": True, "exact": True}, moving))
        return []
