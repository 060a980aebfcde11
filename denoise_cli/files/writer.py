"""Writing an image file of any format, and refusing what the format would degrade."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files.atomic import AtomicFile, blamed_on
from denoise_cli.files.codec import Destination, Encoder
from denoise_cli.files.formats import Run
from denoise_cli.files.frame import Frame
from denoise_cli.notices import Kind, Notice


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
    "bmp": Capacity(("uint8",), alpha=True, frames=False, metadata=()),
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


def _changed_looks(name: str, frame: Frame) -> Iterator[str]:
    """How the frame's values or their meaning change in a format that is not its own."""
    label = name.upper()
    if frame.ceiling and name != "pnm":
        yield f"it will look dark: {label} keeps its values, but cannot say that {frame.ceiling} is white"
    if frame.alpha is not None and frame.alpha_kind == "premultiplied":
        yield f"{label} has no premultiplied alpha, so its colours were divided by alpha; .tif keeps them"
    if frame.alpha is not None and frame.alpha_kind == "other":
        yield f"{label} will show its extra channel as transparency; .tif keeps its meaning"


class ImageWriter(AtomicFile):
    """`check` each frame before the work on it, `add` it after, then `finish` and `commit`."""

    def __init__(self, path: Path, name: str, length: int, jobs: int | None, run: Run) -> None:
        super().__init__(path)
        self.format, self._length = name, length
        self._encoder = _encoder(name, Destination(self.file, path, length, jobs, run))

    def check(self, frame: Frame, source_format: str = "") -> list[Notice]:
        """Refuse a frame that does not fit, and return warnings about one that does."""
        name = self.format.upper()
        if beyond := _beyond(self.format, frame, self._length):
            better = ".tif" if _beyond("png", frame, self._length) else ".png or .tif"
            raise FileError(self.path, f"{name} cannot hold {beyond}; use {better}")
        held = CAPACITIES[self.format].metadata if self.format in CAPACITIES else TIFF_METADATA
        lost = [
            label for key, label in METADATA_NAMES.items() if key not in held and getattr(frame.metadata, key)
        ]
        texts = [f"{name} has no place for its {' and '.join(lost)}; .png has"] if lost else []
        if self.format != source_format:
            texts += _changed_looks(self.format, frame)
        return [Notice(Kind.LOSS, text) for text in texts]

    def add(self, frame: Frame) -> None:
        self.check(frame)
        with self._encoding():
            self._encoder.add(frame)

    def finish(self, trailer: bytes = b"") -> list[Notice]:
        with self._encoding():
            notices = self._encoder.finish()
            self.file.seek(0, 2)
            self.file.write(trailer)
            self.file.flush()
        return notices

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


def _encoder(name: str, to: Destination) -> Encoder:
    module = import_module(f"denoise_cli.files.{name}{'_write' * (name in ('png', 'tiff'))}")
    encoder: Encoder = getattr(module, f"{name.capitalize()}Encoder")(to)
    return encoder
