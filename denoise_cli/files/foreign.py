"""Formats with no reader of their own here. imageio decodes them from the open file, and only at full
depth."""

import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any

import imageio.v3 as iio
from PIL import Image

from denoise_cli.errors import DenoiseError
from denoise_cli.files import pillow
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.formats import FORMATS
from denoise_cli.files.frame import Frame
from denoise_cli.files.unread import MAGICK

NOT_DECODED = {"BUFR", "EPS", "FITS", "GRIB", "HDF5", "IPTC", "MPEG", "WMF"}
"""Pillow would start another program for these, or has no decoder for them."""
ONE_PICTURE = {
    "CUR": "its other sizes",
    "ICO": "its other sizes",
    "ICNS": "its other sizes",
    "PSD": "its layers",
}
DDS_CUBE, DDS_VOLUME = 0x200, 0x200000
WIDE_MODES = ("I", "F", "CMYK", "LAB")
UNKNOWN = (
    f"not a {', '.join(name.upper() for name, row in FORMATS.items() if row.encoder)} or other known image"
)


def _probe(file: IO[bytes]) -> Image.Image:
    """The header alone. Knowing the format first keeps imageio from trying one that it must not."""
    Image.init()
    file.seek(0)
    with suppress(Exception):
        image = Image.open(file)
        if image.format not in NOT_DECODED:
            return image
    raise DenoiseError(UNKNOWN)


def _plugin(name: Any, file: Any) -> Any:
    return iio.imopen(file, "r", plugin=name)


def _is_spe(file: IO[bytes]) -> bool:
    """Princeton Instruments' frames end their header with a fixed word."""
    file.seek(4098)
    return file.read(2) == b"\x55\x55"


def wants_tiff(file: IO[bytes]) -> bool:
    try:
        return _probe(file).mode in WIDE_MODES
    except DenoiseError:
        return _is_spe(file)


def _refuse_reduction(file: IO[bytes], image: Image.Image) -> None:
    """Pillow gives 8 bits for these, whatever they hold."""
    file.seek(0)
    head = file.read(148)
    deep_texture = head[84:88] == b"DX10" and int.from_bytes(head[128:132], "little") in (24, 25, 94, 95, 96)
    deep_texture |= any(int.from_bytes(head[at : at + 4], "little").bit_count() > 8 for at in (92, 96, 100))
    deep = {"SGI": head[3:4] == b"\2", "DDS": deep_texture, "PPM": image.mode != "F"}.get(image.format or "")
    if deep:
        raise DenoiseError(
            f"this {image.format} file can be read only at reduced depth; convert it first: {MAGICK}"
        )


def _other_surfaces(file: IO[bytes]) -> list[str]:
    """Pillow gives only the first surface of a DDS texture."""
    file.seek(0)
    head = file.read(148).ljust(148, b"\0")
    mipmaps, kind, capabilities, layers = struct.unpack("<28xI52x4s24xI24xI4x", head)
    more = {
        "its other cube faces": capabilities & DDS_CUBE,
        "its other slices": capabilities & DDS_VOLUME or (kind == b"DX10" and layers > 1),
        "its reduced copies": mipmaps > 1,
    }
    return [name for name, is_there in more.items() if is_there]


def read(source: Source) -> Decoded:
    try:
        image = _probe(source.file)
    except DenoiseError:
        if source.path.suffix.lower() != ".spe":
            raise
        return _spe(source)
    source.check_size(image.width, image.height)
    _refuse_reduction(source.file, image)
    extra, count = ONE_PICTURE.get(image.format or ""), getattr(image, "n_frames", 1)
    several = count > 1 or len(image.info.get("sizes", ())) > 1
    length = 1 if extra else count

    def frames() -> Iterator[Frame]:
        if image.format == "PSD":
            # It opens on the merged picture, which no frame number leads back to.
            yield pillow.frame_of(image, image.mode)
            return
        source.file.seek(0)
        plugin = _plugin("pillow", _Unowned(source.file))
        for number in range(image.tell(), image.tell() + length):
            image.seek(number)
            source.check_size(image.width, image.height)
            mode = {"PA": "RGBA", "YCbCr": "RGB", "RGBX": "RGB"}.get(image.mode, image.mode)
            pixels = plugin.read(index=number, mode=None if mode == image.mode != "P" else mode)
            yield pillow.frame_of(image, mode, pixels.astype(pixels.dtype.newbyteorder("="), copy=False))

    left_out = [extra] if extra and several else []
    left_out += _other_surfaces(source.file) if image.format == "DDS" else []
    return Decoded(length, frames(), left_out=tuple(left_out))


def _spe(source: Source) -> Decoded:
    source.file.seek(0)
    plugin = _plugin("SPE", source.file)
    length, height, width = plugin.properties(index=...).shape
    source.check_size(width, height)
    frames = (Frame(plugin.read(index=number)[..., None]) for number in range(length))
    return Decoded(length, frames, left_out=("its header",))


class _Unowned:
    """imageio closes the file that it is given when it is done, and the reader may yet start over."""

    def __init__(self, file: IO[bytes]) -> None:
        self.read, self.readline, self.seek, self.tell = file.read, file.readline, file.seek, file.tell

    def close(self) -> None:
        """The reader closes it."""
