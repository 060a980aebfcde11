"""GIF, through Pillow. Frames are whole pictures, as a viewer shows them."""

import io
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import numpy as np
from PIL import GifImagePlugin, Image, ImageSequence

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame, Metadata
from denoise_cli.files.palette import index_colours

APPLICATION, PLAIN_TEXT, CONTROL = b"\xff", b"\x01", b"\xf9"
LOOPS = (b"NETSCAPE", b"ANIMEXTS")
HINTS = (b"ImageMag",)
"""ImageMagick notes its default gamma in every GIF that it writes."""
MOST_PIXELS_PER_BYTE = 2731
"""A code of 12 bits stands for at most 4096 pixels."""
EMPTIEST_CANVAS = 16
"""A canvas may be this many times as large as all that is drawn on it."""


class _Blocks(NamedTuple):
    left_out: tuple[str, ...]
    end: int | None
    """None if the end marker is missing."""
    one_opaque_palette: bool
    repeats: list[tuple[int, int]]
    """Where a frame repeats the file's palette, and that palette's size."""


def read(source: Source) -> Decoded:
    blocks = _scan(source)
    trailer = source.rest_from(blocks.end) if blocks.end else b""
    if blocks.one_opaque_palette and blocks.repeats:
        source = source._replace(file=_without_repeats(source.file, blocks.repeats))
    image = pillow.opened(source, "GIF")
    length = getattr(image, "n_frames", 1)
    doubts = ("it has no end marker, so later frames may be missing",) * (blocks.end is None and length > 1)
    frames = _frames(image, length, blocks.one_opaque_palette)
    return Decoded(length, frames, left_out=blocks.left_out, trailer=trailer, doubts=doubts)


def _scan(source: Source) -> _Blocks:
    """Pillow passes over a cut and over extensions, and grows the canvas for any frame."""

    def take(count: int) -> bytes:
        if len(data := source.file.read(count)) < count:
            raise ValueError("it is cut short")
        return data

    def palette(flags: int) -> bytes:
        return take(6 << (flags & 7) if flags & 0x80 else 0)

    header = take(13)
    shared, palettes, left_out = palette(header[10]), set[bytes](), list[str]()
    last, opaque, repeats, drawn = b"", True, [], 0
    canvas = np.frombuffer(header[6:10], "<u2").tolist()
    while (block := source.file.read(1)) not in (b";", b""):
        if block == b",":
            place = take(9)
            left, top, width, height = np.frombuffer(place[:8], "<u2").tolist()
            canvas = [max(canvas[0], left + width), max(canvas[1], top + height)]
            source.check_size(*canvas)
            palettes.add((own := palette(place[8])) or shared)
            repeats += [(source.file.tell() - len(own), len(own))] * bool(own)
        elif block != b"!":
            continue
        last, label, first, start = block, take(1), b"", source.file.tell()
        while size := take(1)[0]:
            data = take(size)
            first = first or data
        if block == b",":
            source.check_claim(width, height, MOST_PIXELS_PER_BYTE * (source.file.tell() - start))
            drawn += width * height
        elif label == CONTROL:
            opaque &= not (first and first[0] & 1)
        elif label in (APPLICATION, PLAIN_TEXT) and not first.startswith(LOOPS + HINTS):
            name = first[:8].decode("ascii", "replace") if label == APPLICATION else "plain text"
            left_out.append(f"its {name} extension")
    if not block and last != b",":
        raise ValueError("it is cut short")
    source.check_claim(canvas[0], canvas[1], EMPTIEST_CANVAS * drawn)
    end = source.file.tell() if block else None
    return _Blocks(tuple(dict.fromkeys(left_out)), end, opaque and palettes == {shared}, repeats)


def _without_repeats(file: IO[bytes], repeats: list[tuple[int, int]]) -> IO[bytes]:
    """Pillow gives up a frame's indices if it has a palette of its own, even an identical one."""
    file.seek(0)
    data = bytearray(file.read())
    for start, size in reversed(repeats):
        data[start - 1 : start + size] = [data[start - 1] & 0x7F]
    return io.BytesIO(data)


def _frames(image: Image.Image, length: int, one_opaque_palette: bool) -> Iterator[Frame]:
    mode, strategies = "P", GifImagePlugin.LoadingStrategy
    if length > 1 and not one_opaque_palette:
        # Frames have palettes of their own, but must all come out with the same channels.
        coloured = see_through = False
        for picture in ImageSequence.Iterator(image):
            pixels = np.asarray(picture.convert("RGBA"))
            coloured |= bool((pixels[..., :2] != pixels[..., 1:3]).any())
            see_through |= bool((pixels[..., 3] < 255).any())
        mode = ("RGB" if coloured else "L") + "A" * see_through
    for number in range(length):
        usual = GifImagePlugin.LOADING_STRATEGY
        GifImagePlugin.LOADING_STRATEGY = (
            strategies.RGB_AFTER_DIFFERENT_PALETTE_ONLY if mode == "P" else usual
        )
        try:
            image.seek(number)
            frame = pillow.frame_of(image, mode)
        finally:
            GifImagePlugin.LOADING_STRATEGY = usual
        # GIF counts the repeats, the other formats the plays.
        plays = frame.metadata.plays + (image.info.get("loop", 0) > 0)
        yield replace(frame, metadata=replace(frame.metadata, plays=plays))


class GifEncoder:
    """Pillow writes an animation in one call, so its frames are held until the end."""

    def __init__(self, to: Destination) -> None:
        self._file, self._metadata = to.file, Metadata()
        self._images, self._delays = list[Image.Image](), list[int]()

    def add(self, frame: Frame) -> None:
        image = _indexed(frame.as_shown().with_key_as_alpha())
        if not self._images:
            self._metadata = frame.metadata
        elif image.size != self._images[0].size:
            raise DenoiseError("GIF cannot hold frames of different sizes; use .tif")
        self._images.append(image)
        self._delays.append(round(frame.delay))

    def finish(self) -> list[Notice]:
        (first, *rest), plays = self._images, self._metadata.plays
        settings: dict[str, Any] = {"optimize": False}
        if rest:
            disposal = 2 if any("transparency" in image.info for image in self._images) else 1
            settings |= {
                "save_all": True,
                "append_images": rest,
                "duration": self._delays,
                "disposal": disposal,
            }
            settings |= {} if plays == 1 else {"loop": max(plays - 1, 0)}
        self._file.write(pillow.encoded(first, "GIF", self._metadata, **settings))
        return []


def _indexed(frame: Frame) -> Image.Image:
    """Exactly these colours: Pillow would quantise."""
    pixels, see_through = frame.pixels.copy(), np.zeros(frame.colour.shape[:2], bool)
    if frame.alpha is not None:
        if not np.isin(frame.alpha, (0, 255)).all():
            raise DenoiseError("GIF cannot hold partial transparency; use .png")
        see_through = frame.alpha[..., 0] == 0
        pixels[see_through] = pixels[see_through][:1]
    if not (indexed := index_colours(frame, 256, pixels)):
        raise DenoiseError("GIF cannot hold more than 256 colours; use .png")
    indices, palette = indexed
    # GIF has one transparent entry.
    indices[see_through] = indices[see_through][:1]
    image = pillow.indexed_image(indices, palette)
    if see_through.any():
        image.info["transparency"] = int(indices[see_through][0])
    return image
