"""Between frames and Pillow's images, for the formats that Pillow decodes without loss."""

import io
from typing import Any

import numpy as np
from PIL import Image, UnidentifiedImageError

from denoise_cli.files.codec import Source
from denoise_cli.files.frame import Frame, Metadata, split_alpha
from denoise_cli.files.palette import as_rgb, without_needless_colour
from denoise_cli.runtime.arrays import Array

# Source.check_size applies the user's limit instead.
Image.MAX_IMAGE_PIXELS = None
# Blocks this large come straight from the system, and take no memory until pixels are decoded into them.
# So a file that claims more pixels than it holds fails cheaply.
Image.core.set_block_size(256 << 20)  # type: ignore[attr-defined]


def opened(source: Source, name: str) -> Image.Image:
    source.file.seek(0)
    try:
        image = Image.open(source.file, formats=[name])
    except UnidentifiedImageError:
        raise ValueError("its header is malformed or of a kind that is not supported") from None
    source.check_size(image.width, image.height)
    return image


def frame_of(image: Image.Image, mode: str, decoded: Array | None = None) -> Frame:
    """`decoded` are the samples in that mode, if they have been read already."""
    if decoded is None or mode == "P":
        image.load()
    info, palette, indices = image.info, None, None
    if mode == "P":
        table = image.getpalette() or np.arange(256).repeat(3).tolist()
        indices = np.asarray(image) if decoded is None else decoded
        palette = np.array(table, np.uint8).reshape(-1, 3)
        palette = np.pad(palette, ((0, max(int(indices.max()) + 1 - len(palette), 0)), (0, 0)))
        if image.palette and image.palette.mode == "RGBA":
            opacity = np.array(image.getpalette("RGBA"), np.uint8)[3::4]
            palette = np.column_stack([palette, np.pad(opacity, (0, len(palette) - len(opacity)))])
        elif "transparency" in info:
            opacity = np.where(np.arange(len(palette)) == info["transparency"], 0, 255).astype(np.uint8)
            palette = np.column_stack([palette, opacity])
        palette = without_needless_colour(palette)
        pixels = palette[indices]
    elif decoded is not None:
        pixels = np.atleast_3d(decoded * np.uint8(255) if mode == "1" else decoded)
    elif mode == image.mode != "1":
        pixels = np.atleast_3d(np.asarray(image))
    else:
        pixels = np.atleast_3d(np.asarray(image.convert("RGBA").convert("L" if mode == "1" else mode)))
    colour, alpha = (pixels, None) if mode == "CMYK" else split_alpha(pixels)
    return Frame(
        colour,
        alpha,
        space={"CMYK": "cmyk", "LAB": "other"}.get(mode, "plain"),
        top=1 if mode == "1" else None,
        palette=palette,
        indices=indices,
        milliseconds=info.get("duration"),
        metadata=metadata_of(info),
    )


def metadata_of(info: dict[Any, Any]) -> Metadata:
    comment = info.get("comment")
    across, down = (float(dots) for dots in info.get("dpi", (0, 0)))
    return Metadata(
        icc=info.get("icc_profile") or None,
        exif=info.get("exif", b"").removeprefix(b"Exif\0\0") or None,
        xmp=info.get("xmp") or None,
        dpi=(across, down) if across > 0 and down > 0 else None,
        text={"Comment": comment.decode("utf-8", "replace")} if comment else {},
        plays=info.get("loop", 1),
    )


def image_of(frame: Frame) -> Image.Image:
    pixels = np.ascontiguousarray(frame.pixels)
    mode = "CMYK" if frame.space == "cmyk" else ("L", "LA", "RGB", "RGBA")[pixels.shape[2] - 1]
    return Image.frombytes(mode, pixels.shape[1::-1], pixels.data.tobytes())


def indexed_image(indices: Array, palette: Array) -> Image.Image:
    image = Image.fromarray(indices)
    image.putpalette(as_rgb(palette)[:, :3].tobytes())
    return image


def encoded(image: Image.Image, name: str, notes: Metadata, **settings: Any) -> bytes:
    given = {
        "icc_profile": notes.icc,
        "exif": notes.exif and b"Exif\0\0" + notes.exif,
        "xmp": notes.xmp,
        "dpi": notes.dpi,
        "comment": notes.text.get("Comment") or notes.text.get("Description"),
    }
    image.save(
        data := io.BytesIO(), name, **settings, **{key: value for key, value in given.items() if value}
    )
    return data.getvalue()
