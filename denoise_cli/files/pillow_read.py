"""Reading BMP, GIF, JPEG and WebP, all of which Pillow decodes without loss."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np
from PIL import Image, ImageSequence, UnidentifiedImageError

from denoise_cli.files.frame import Decoded, Frame, Metadata, check_size, split_alpha
from denoise_cli.files.palette import without_needless_colour

# check_size applies the user's limit instead.
Image.MAX_IMAGE_PIXELS = None


def read(file: IO[bytes], max_pixels: int, name: str) -> Decoded:
    if name == "gif":
        _check_gif(file, max_pixels)
    elif name == "webp":
        _check_webp(file, max_pixels)
    file.seek(0)
    try:
        image = Image.open(file, formats=[name.upper()])
    except UnidentifiedImageError:
        raise ValueError("its header is malformed or of a kind that is not supported") from None
    check_size(image.width, image.height, max_pixels)
    length = getattr(image, "n_frames", 1)
    if name == "jpeg":
        # Cameras append previews and depth maps as further pictures.
        left_out = "the extra pictures attached to this JPEG" if length > 1 else ""
        return Decoded(1, (_frame(image, mode) for mode in [image.mode]), lossy=True, left_out=left_out)
    return Decoded(length, _frames(image, length))


def _check_webp(file: IO[bytes], max_pixels: int) -> None:
    """Pillow allocates an animation's canvas on opening it."""
    head = file.read(30)
    if head[12:16] == b"VP8X":
        check_size(
            int.from_bytes(head[24:27], "little") + 1, int.from_bytes(head[27:30], "little") + 1, max_pixels
        )


def _check_gif(file: IO[bytes], max_pixels: int) -> None:
    """Pillow takes a GIF cut between frames for a shorter animation, and grows the canvas for any frame."""

    def take(count: int) -> bytes:
        if len(data := file.read(count)) < count:
            raise ValueError("it is cut short")
        return data

    def skip_palette(flags: int) -> None:
        take(6 << (flags & 7) if flags & 0x80 else 0)

    skip_palette(take(13)[10])
    while (block := take(1)) != b";":
        if block == b",":
            place = take(9)
            left, top, width, height = np.frombuffer(place[:8], "<u2").tolist()
            check_size(left + width, top + height, max_pixels)
            skip_palette(place[8])
        elif block != b"!":
            continue
        take(1)
        while size := take(1)[0]:
            take(size)


def _frames(image: Image.Image, length: int) -> Iterator[Frame]:
    mode = image.mode
    if length > 1 and image.format == "GIF":
        # Frames have palettes of their own, but must all come out with the same channels.
        coloured = see_through = False
        for frame in ImageSequence.Iterator(image):
            pixels = np.asarray(frame.convert("RGBA"))
            coloured |= bool((pixels[..., :2] != pixels[..., 1:3]).any())
            see_through |= bool((pixels[..., 3] < 255).any())
        mode = ("RGB" if coloured else "L") + "A" * see_through
    for frame in ImageSequence.Iterator(image):
        yield _frame(frame, mode)


def _frame(image: Image.Image, mode: str) -> Frame:
    image.load()
    info, palette = image.info, None
    if mode == "P" or (mode == "L" and image.format == "GIF" and "transparency" in info):
        table = image.getpalette() or np.arange(256).repeat(3).tolist()
        indices = np.asarray(image)
        palette = np.array(table, np.uint8).reshape(-1, 3)
        palette = np.pad(palette, ((0, max(int(indices.max()) + 1 - len(palette), 0)), (0, 0)))
        if "transparency" in info:
            opacity = np.where(np.arange(len(palette)) == info["transparency"], 0, 255).astype(np.uint8)
            palette = np.column_stack([palette, opacity])
        palette = without_needless_colour(palette)
        pixels = palette[indices]
    elif mode == image.mode != "1":
        pixels = np.atleast_3d(np.asarray(image))
    else:
        pixels = np.atleast_3d(np.asarray(image.convert("RGBA").convert("L" if mode == "1" else mode)))
    colour, alpha = (pixels, None) if mode == "CMYK" else split_alpha(pixels)
    return Frame(
        colour,
        alpha,
        space="cmyk" if mode == "CMYK" else "plain",
        top=1 if mode == "1" else None,
        palette=palette,
        milliseconds=info.get("duration"),
        metadata=_metadata(info, image.format),
    )


def _metadata(info: dict[Any, Any], name: str | None) -> Metadata:
    comment, loop = info.get("comment"), info.get("loop")
    across, down = (float(dots) for dots in info.get("dpi", (0, 0)))
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp") or None,
        dpi=(across, down) if across > 0 and down > 0 else None,
        text={"Comment": comment.decode("utf-8", "replace")} if comment else {},
        # GIF counts the repeats, the others the plays.
        plays=1 if loop is None else loop + (name == "GIF" and loop > 0),
    )
