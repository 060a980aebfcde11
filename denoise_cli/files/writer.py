"""Writing an image file of any format, and refusing what the format would degrade."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, NamedTuple

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files.atomic import AtomicFile, blamed_on
from denoise_cli.files.frame import Encoder, Frame


class Capacity(NamedTuple):
    types: tuple[str, ...]
    alpha: bool
    frames: bool
    metadata: tuple[str, ...]
    longest_side: int = 2**31 - 1
    spaces: tuple[str, ...] = ("plain",)


METADATA_NAMES = {"icc": "ICC profile", "exif": "EXIF data", "xmp": "XMP data", "gamma": "gamma"}
CAPACITIES = {
    "png": Capacity(("uint8", "uint16"), alpha=True, frames=True, metadata=tuple(METADATA_NAMES)),
    "pnm": Capacity(("uint8", "uint16"), alpha=False, frames=True, metadata=()),
    "bmp": Capacity(("uint8",), alpha=False, frames=False, metadata=()),
    "gif": Capacity(("uint8",), alpha=True, frames=True, metadata=(), longest_side=65535),
    "webp": Capacity(
        ("uint8",), alpha=True, frames=True, metadata=("icc", "exif", "xmp"), longest_side=16383
    ),
    "jpeg": Capacity(("uint8",), False, False, ("icc", "exif", "xmp"), 65500, spaces=("plain", "cmyk")),
}
TIFF_METADATA = ("icc", "exif", "xmp")


def _beyond(name: str, frame: Frame, length: int) -> str | None:
    """What of this image the format cannot hold. TIFF holds everything."""
    if (can := CAPACITIES.get(name)) is None:
        return None
    height, width, channels = frame.colour.shape
    alphas = int(frame.key is not None) if frame.alpha is None else frame.alpha.shape[2]
    if frame.colour.dtype.name not in can.types:
        return f"{frame.colour.dtype.name} samples"
    if frame.space not in can.spaces or (frame.space == "plain" and channels not in (1, 3)) or alphas > 1:
        return "CMYK" if frame.space == "cmyk" else f"these {channels + alphas} channels"
    if alphas and not can.alpha:
        return "transparency"
    if length > 1 and not can.frames:
        return f"{length} frames"
    return f"{width}x{height} pixels" if max(height, width) > can.longest_side else None


class ImageWriter(AtomicFile):
    """`check` each frame before the work on it, `add` it after, then `finish` and `commit`."""

    def __init__(self, path: Path, name: str, length: int = 1, jobs: int | None = None) -> None:
        super().__init__(path)
        self.format, self._length = name, length
        self._encoder = _encoder(self.file, name, length, jobs)

    def check(self, frame: Frame) -> list[str]:
        """Refuse a frame that does not fit, and return warnings about one that does."""
        name = self.format.upper()
        if beyond := _beyond(self.format, frame, self._length):
            better = ".tif" if _beyond("png", frame, self._length) else ".png or .tif"
            raise FileError(self.path, f"{name} cannot hold {beyond}; use {better}")
        held = CAPACITIES[self.format].metadata if self.format in CAPACITIES else TIFF_METADATA
        lost = [
            label for key, label in METADATA_NAMES.items() if key not in held and getattr(frame.metadata, key)
        ]
        warnings = [f"{name} has no place for its {' and '.join(lost)}; .png has"] if lost else []
        if self.format == "jpeg":
            warnings.append("JPEG output changes every pixel, not only the noisy ones; .png keeps them")
        return warnings

    def add(self, frame: Frame) -> None:
        self.check(frame)
        with self._encoding():
            self._encoder.add(frame)

    def finish(self) -> None:
        with self._encoding():
            self._encoder.finish()
            self.file.flush()

    @contextmanager
    def _encoding(self) -> Iterator[None]:
        try:
            with blamed_on(self.path, "write"):
                yield
        except (FileError, MemoryError):
            raise
        except DenoiseError as error:
            raise FileError(self.path, str(error)) from error
        except Exception as error:  # Odd metadata can trip an encoder in any way.
            raise FileError(
                self.path, f"cannot write this image as {self.format.upper()}: {error}"
            ) from error


def _encoder(file: IO[bytes], name: str, length: int, jobs: int | None) -> Encoder:
    if name == "png":
        from denoise_cli.files.png_write import PngEncoder

        return PngEncoder(file, length, jobs)
    if name == "tiff":
        from denoise_cli.files.tiff_write import TiffEncoder

        return TiffEncoder(file, length, jobs)
    if name == "pnm":
        from denoise_cli.files.pnm import PnmEncoder

        return PnmEncoder(file)
    from denoise_cli.files.pillow_write import PillowEncoder

    return PillowEncoder(file, name)
