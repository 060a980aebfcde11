"""Reading PNG and APNG at full depth.

libpng decodes the samples from a bare copy of the file. Palette, transparency and animation are applied
here, because decoders apply them in ways that cannot be undone.
"""

import struct
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import imagecodecs
import numpy as np

from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.frame import Frame, split_alpha
from denoise_cli.files.palette import without_needless_colour
from denoise_cli.files.png import chunks as png
from denoise_cli.files.png.chunks import Chunk
from denoise_cli.runtime.arrays import Array

KEEP, REVERT = 0, 2


def read(source: Source) -> Decoded:
    damaged: list[str] = []
    chunks = png.read_chunks(source.file, damaged)
    first = next(chunks)
    if first.kind != b"IHDR":
        raise ValueError("it has no header")
    width, height, depth, colour_type, *_ = png.HEADER.unpack(first.data)
    source.check_size(width, height)

    before: list[Chunk] = []
    after: list[Chunk] = []
    pictures: list[tuple[bytes | None, list[bytes]]] = []
    control = None
    for chunk in chunks:
        if chunk.kind == b"fcTL":
            control = chunk.data
        elif chunk.kind in (b"IDAT", b"fdAT"):
            if control or not pictures:
                pictures.append((control, []))
                control = None
            pictures[-1][1].append(chunk.data[4:] if chunk.kind == b"fdAT" else chunk.data)
        else:
            (after if pictures else before).append(chunk)
    if not pictures:
        raise ValueError("it has no pixel data")

    details = png.PngDetails(colour_type, depth, before, after, hidden_first=pictures[0][0] is None)
    still = Frame(np.empty(0), metadata=png.metadata_of(before + after), native=details)
    frames: Iterator[Frame] = (_decode(first.data, data, still, details) for _, data in pictures)
    if len(pictures) > 1:
        frames = _animation(first.data, pictures, still, details)
    kinds = {chunk.kind for chunk in before + after}
    stale = {c.name for c in before + after if not c.may_be_copied and c.kind not in png.REBUILT}
    left_out = [f"its {name} chunk, which holds only for the old pixels" for name in sorted(stale)]
    left_out += [f"its {name} chunk, whose checksum is wrong" for name in damaged]
    own_colours = b"cICP" in kinds or (b"cHRM" in kinds and not kinds & {b"sRGB", b"iCCP"})
    return Decoded(
        len(pictures),
        frames,
        left_out=tuple(left_out),
        own_format_only=("colour space",) * own_colours,
        trailer=source.rest_from(source.file.tell()),
    )


def _decode(header: bytes, data: list[bytes], blank: Frame, details: png.PngDetails) -> Frame:
    """Empties `data`, to free it."""
    indexed, top = details.colour_type == png.PALETTE, 2**details.depth - 1
    if indexed:
        header = header[:9] + bytes([png.GREY]) + header[10:]
    bare = [png.SIGNATURE, Chunk(b"IHDR", header).encoded()]
    while data:
        bare.append(Chunk(b"IDAT", b"".join(data[:64])).encoded())
        del data[:64]
    samples = np.atleast_3d(imagecodecs.png_decode(b"".join([*bare, Chunk(b"IEND", b"").encoded()])))
    tables = dict(details.before)
    transparency = tables.get(b"tRNS")

    if indexed:
        if b"PLTE" not in tables:
            raise ValueError("it has no palette")
        palette = np.frombuffer(tables[b"PLTE"], np.uint8).reshape(-1, 3)
        if transparency:
            opacity = np.frombuffer(transparency.ljust(len(palette), b"\xff"), np.uint8)[: len(palette)]
            palette = np.column_stack([palette, opacity])
        palette = without_needless_colour(palette)
        indices = samples[..., 0] // (255 // top)
        colour, alpha = split_alpha(palette[indices])
        return replace(blank, colour=colour, alpha=alpha, palette=palette, indices=indices)

    colour, alpha = split_alpha(samples)
    key = None
    if transparency and alpha is None and len(transparency) == 2 * colour.shape[2]:
        stored = struct.unpack(f">{colour.shape[2]}H", transparency)
        key = tuple((value & top) * max(255 // top, 1) for value in stored)
    return replace(blank, colour=colour, alpha=alpha, key=key, top=top if top < 255 else None)


def _animation(
    header: bytes, pictures: list[tuple[bytes | None, list[bytes]]], blank: Frame, details: png.PngDetails
) -> Iterator[Frame]:
    """Whole frames, as a viewer shows them."""
    full_width, full_height = struct.unpack(">II", header[:8])
    canvas = None
    # Frames that each replace the whole picture need no composing, and so keep their palette.
    stand_alone = all(c is None or (c[4:12] == header[:8] and not c[-1]) for c, _ in pictures)
    unindexed: dict[str, Any] = {} if stand_alone else {"palette": None, "indices": None}
    for control, data in pictures:
        if control is None:
            yield replace(_decode(header, data, blank, details).with_key_as_alpha(), **unindexed)
            continue
        _, width, height, left, top, ticks, per_second, dispose, blend = png.FRAME_CONTROL.unpack(control)
        if left + width > full_width or top + height > full_height:
            raise ValueError("a frame lies outside the image")
        part = _decode(
            struct.pack(">II", width, height) + header[8:], data, blank, details
        ).with_key_as_alpha()
        pixels = part.pixels
        if canvas is None:
            canvas = np.zeros((full_height, full_width, pixels.shape[2]), pixels.dtype)
        region = canvas[top : top + height, left : left + width]
        previous = region.copy()
        region[:] = _over(pixels, previous) if blend and part.alpha is not None else pixels
        colour, alpha = split_alpha(canvas.copy())
        milliseconds = 1000 * ticks / (per_second or 100)
        yield replace(part, colour=colour, alpha=alpha, milliseconds=milliseconds, **unindexed)
        if dispose != KEEP:
            region[:] = previous if dispose == REVERT else 0


def _over(front: Array, back: Array) -> Array:
    opaque = np.iinfo(front.dtype).max
    near = front[..., -1:] / opaque
    far = back[..., -1:] / opaque * (1 - near)
    blended = (front * near + back * far) / np.maximum(near + far, 1e-12)
    blended[..., -1:] = (near + far) * opaque
    return np.where(near + far > 0, np.rint(blended), back).astype(front.dtype)
