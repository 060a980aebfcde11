"""The format table. Help, validation, completion and the parametrised tests read it."""

from typing import NamedTuple

DEFAULT_MAX_PIXELS = 1_000_000_000
METADATA_NAMES = {"icc": "ICC profile", "exif": "EXIF data", "xmp": "XMP data", "gamma": "gamma"}
PHOTO_METADATA = ("icc", "exif", "xmp")
EIGHT_BIT, UP_TO_16_BIT = ("uint8",), ("uint8", "uint16")


class Capacity(NamedTuple):
    """What an output can hold."""

    types: tuple[str, ...] | None = None
    """None for any real type, with any number of channels of any meaning."""
    alpha: bool = True
    frames: bool = True
    metadata: tuple[str, ...] = ()
    longest_side: int = 2**31 - 1
    cmyk: bool = False
    palette: bool = False
    """Whether it keeps a palette."""
    true_colour: bool = True
    ceiling: bool = False
    """Whether it can say that a value such as 1023 is white."""
    lossless: bool = True


class Format(NamedTuple):
    name: str
    suffixes: tuple[str, ...]
    signature: bytes
    """A pattern for the file's first bytes."""
    reader: str
    """In this package. It takes a `Source` and returns a `Decoded`."""
    encoder: str
    """In this package. It takes a `Destination` and is an `Encoder`."""
    holds: Capacity
    natural_output: str = "png"
    """The format that its outputs get when none is asked for."""


FORMATS = {
    row.name: row
    for row in (
        Format(
            "png",
            (".png", ".apng"),
            rb"\x89PNG\r\n\x1a\n",
            "png.read:read",
            "png.write:PngEncoder",
            Capacity(UP_TO_16_BIT, metadata=tuple(METADATA_NAMES), palette=True),
        ),
        Format(
            "tiff",
            (".tif", ".tiff", ".btf"),
            rb"II[*+]\0|MM\0[*+]",
            "tiff.read:read",
            "tiff.write:TiffEncoder",
            Capacity(metadata=PHOTO_METADATA, cmyk=True, palette=True),
            natural_output="tiff",
        ),
        Format(
            "bmp",
            (".bmp",),
            rb"BM.{12}[\x0c\x10\x28\x34\x38\x40\x6c\x7c]\0\0\0",
            "bmp:read",
            "bmp:BmpEncoder",
            Capacity(EIGHT_BIT, frames=False, palette=True),
        ),
        Format(
            "pnm",
            (".pnm", ".pbm", ".pgm", ".ppm"),
            rb"P[1-6]\s+(#|\d+\s+[\d#])",
            "pnm:read",
            "pnm:PnmEncoder",
            Capacity(UP_TO_16_BIT, alpha=False, ceiling=True),
        ),
        Format(
            "webp",
            (".webp",),
            rb"RIFF....WEBP",
            "webp:read",
            "webp:WebpEncoder",
            Capacity(EIGHT_BIT, metadata=PHOTO_METADATA, longest_side=16383),
        ),
        Format(
            "jpeg",
            (".jpg", ".jpeg", ".jpe", ".jfif"),
            rb"\xff\xd8\xff",
            "jpeg:read",
            "jpeg:JpegEncoder",
            Capacity(EIGHT_BIT, False, False, PHOTO_METADATA, 65500, cmyk=True, lossless=False),
        ),
        Format(
            "gif",
            (".gif",),
            rb"GIF8[79]a",
            "gif:read",
            "gif:GifEncoder",
            Capacity(EIGHT_BIT, longest_side=65535, palette=True, true_colour=False),
        ),
    )
}
