"""Writing lossless JPEG 2000: a JP2 file with the input's boxes, or a bare codestream."""

import struct

import imagecodecs
import numpy as np

from denoise_cli.errors import Notice
from denoise_cli.files.boxes import Box, joined
from denoise_cli.files.codec import Destination
from denoise_cli.files.frame import Frame, shrink
from denoise_cli.files.jpeg2000 import header as jp2
from denoise_cli.files.jpeg2000.header import Header

BARE_SUFFIXES = (".j2k", ".j2c")
WAVELET_CODING = 7


class Jpeg2000Encoder:
    def __init__(self, to: Destination) -> None:
        self._to = to

    def add(self, frame: Frame) -> None:
        old = frame.native if isinstance(frame.native, Header) else None
        frame = frame if old else frame.as_shown().with_key_as_alpha()
        pixels = shrink(frame.pixels, frame.top) if old and frame.top else frame.pixels
        bits = frame.ceiling.bit_length() if frame.ceiling else 8 * pixels.itemsize
        bits = old.depths[0] % jp2.SIGNED + 1 if old else bits
        # The colour transform overflows where saturated colours meet, and is then far from lossless.
        codestream = imagecodecs.jpeg2k_encode(
            np.ascontiguousarray(pixels),
            codecformat="j2k",
            planar=False,
            bitspersample=bits,
            reversible=True,
            mct=False,
            numthreads=1,
        )
        in_place = self._to.run.in_place
        wants_bare = (old and not old.outer) if in_place else self._to.path.suffix.lower() in BARE_SUFFIXES
        # Decoders go by content, so whatever needs boxes gets them under any name.
        if wants_bare and not (frame.metadata.icc or (old and old.carried)):
            self._to.file.write(codestream)
            return
        header = Box(b"jp2h", joined(_description(frame, bits, old)))
        boxes = [jp2.SIGNATURE, jp2.FILE_TYPE, header, *(old.carried if old else ())]
        self._to.file.write(joined([*boxes, Box(b"jp2c", bytes(codestream))]))

    def finish(self) -> list[Notice]:
        return []


def _description(frame: Frame, bits: int, old: Header | None) -> list[Box]:
    height, width, channels = frame.colour.shape
    depth, has_alpha = bits - 1 + jp2.SIGNED * (frame.colour.dtype.kind == "i"), frame.alpha is not None
    image = struct.pack(">IIH4B", height, width, channels + has_alpha, depth, WAVELET_CODING, 0, 0)
    inherited = old.inner if old else []
    # sYCC has been decoded to RGB.
    colours = [box for box in inherited if box.kind == b"colr" and old and old.space != jp2.SYCC]
    if not colours and frame.metadata.icc:
        colours = [Box(b"colr", bytes([jp2.RESTRICTED_ICC, 0, 0]) + frame.metadata.icc)]
    boxes = [Box(b"ihdr", image), *(colours or [jp2.enumerated(jp2.SRGB if channels == 3 else jp2.GREY)])]
    if has_alpha:
        kind = jp2.PREMULTIPLIED if frame.alpha_kind == "premultiplied" else jp2.OPACITY
        roles = [*((channel, 0, channel + 1) for channel in range(channels)), (channels, kind, 0)]
        boxes.append(Box(b"cdef", len(roles).to_bytes(2) + np.array(roles, ">u2").tobytes()))
    return boxes + [box for box in inherited if box.kind == b"res "]
