"""AVIF. Pillow reads 8 bits and would reduce more, so imagecodecs takes those, and writes."""

import struct
from collections.abc import Iterator
from dataclasses import replace

import imagecodecs
import numpy as np
from PIL import Image

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files import foreign, pillow
from denoise_cli.files.boxes import Box, body_of, boxes
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame, at_depth, split_alpha

HIGH_DEPTH, TWELVE_BITS, MONOCHROME = 0x40, 0x20, 0x10
ORDINARY_PRIMARIES, ORDINARY_TRANSFERS = (1, 2), (1, 2, 6, 13)
ACCOUNTED_FOR = (b"ispe", b"pixi", b"av1C", b"irot", b"imir", b"a1lx", b"a1op", b"lsel", b"free")
"""Properties that only say how to decode, or that Pillow turns into an EXIF orientation."""
FULL_BOX = 4
"""The bytes of version and flags with which some boxes begin."""


def _loss(box: Box) -> str | None:
    """What an output lacks of this property of the image."""
    if box.kind == b"colr":
        primaries, transfer = struct.unpack_from(">HH", box.body, 4)
        ordinary = primaries in ORDINARY_PRIMARIES and transfer in ORDINARY_TRANSFERS
        return "its colour space" if box.body.startswith(b"nclx") and not ordinary else None
    if box.kind == b"auxC":
        return None if b"alpha" in box.body else "its auxiliary image"
    if box.kind == b"pasp":
        return None if box.body[:4] == box.body[4:] else "the shape of its pixels"
    if box.kind == b"clap":
        return "its crop"
    return None if box.kind in ACCOUNTED_FOR else f"its {box.name} box"


def read(source: Source) -> Decoded:
    data = source.file.read()
    outer = list(boxes(data))
    meta = list(boxes(body_of(outer, b"meta")[FULL_BOX:]))
    properties = list(boxes(body_of(list(boxes(body_of(meta, b"iprp"))), b"ipco")))
    left_out = [loss for box in properties if (loss := _loss(box))]
    left_out += ["its gain map"] * (b"tmap" in body_of(meta, b"iinf"))
    left_out += ["its thumbnail"] * (b"thmb" in body_of(meta, b"iref"))
    # An animation need have no still image, and then only its track says how it is coded.
    coding = body_of(properties, b"av1C") or body_of(outer, b"moov").partition(b"av1C")[2]
    if len(coding) < 3 or not coding[2] & HIGH_DEPTH:
        decoded = foreign.read(source)
        # Older Pillow gives grey as RGB. Alpha has a coding of its own, which is always monochrome.
        codings = [box.body for box in properties if box.kind == b"av1C"]
        if codings and all(coding[2] & MONOCHROME for coding in codings):
            decoded = decoded._replace(frames=(replace(f, colour=f.colour[..., :1]) for f in decoded.frames))
    else:
        image = pillow.opened(source, "AVIF")
        length = getattr(image, "n_frames", 1)
        decoded = Decoded(length, _deep_frames(data, image, length, 12 if coding[2] & TWELVE_BITS else 10))
    return decoded._replace(left_out=tuple(dict.fromkeys(left_out)))


def _deep_frames(data: bytes, image: Image.Image, length: int, bits: int) -> Iterator[Frame]:
    # All at once: asked for one frame of an animation, imagecodecs writes past the end of its array.
    whole = imagecodecs.avif_decode(data).reshape(length, image.height, image.width, -1)
    for number, samples in enumerate(whole):
        frame = Frame(*split_alpha(samples), metadata=pillow.metadata_of(image.info))
        if length > 1:
            image.seek(number)
            image.load()
            frame = replace(frame, milliseconds=image.info.get("duration"))
        yield at_depth(frame, bits)


class AvifEncoder:
    def __init__(self, to: Destination) -> None:
        self._file = to.file

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown().with_key_as_alpha()
        pixels = np.ascontiguousarray(frame.pixels if frame.pixels.shape[2] > 1 else frame.colour[..., 0])
        bits = frame.ceiling.bit_length() if frame.ceiling else 8 * pixels.itemsize
        if bits not in (8, 10, 12):
            raise DenoiseError(f"AVIF cannot hold {bits}-bit samples; use .png or .tif")
        self._file.write(imagecodecs.avif_encode(pixels, 100, speed=8, bitspersample=bits, numthreads=1))

    def finish(self) -> list[Notice]:
        return []
