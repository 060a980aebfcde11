"""Writing an image file of any format, and refusing what the format would degrade."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from denoise_cli.errors import DenoiseError, FileError, Kind, Notice
from denoise_cli.files.atomic import AtomicFile, blamed_on
from denoise_cli.files.codec import Decoded, Destination, Encoder
from denoise_cli.files.formats import FORMATS, METADATA_NAMES, Capacity, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import Run
from denoise_cli.files.readback import Fingerprints
from denoise_cli.runtime.extras import require_extra
from denoise_cli.runtime.lazy import load


def _beyond(can: Capacity, frame: Frame, length: int) -> str | None:
    """What of this image a format cannot hold."""
    height, width, channels = frame.colour.shape
    alphas = int(frame.key is not None) if frame.alpha is None else frame.alpha.shape[2]
    if can.types is not None and frame.colour.dtype.name not in can.types:
        return f"{frame.colour.dtype.name} samples"
    if frame.space == "cmyk" and not can.cmyk:
        return "CMYK"
    odd = frame.space == "other" or (frame.space == "plain" and channels not in (1, 3)) or alphas > 1
    if odd and can.types is not None:
        return f"these {channels + alphas} channels"
    if alphas and not can.alpha:
        return "transparency"
    if length > 1 and not can.frames:
        return f"{length} frames"
    return f"{width}x{height} pixels" if max(height, width) > can.longest_side else None


def _changed_looks(name: str, frame: Frame) -> Iterator[str]:
    """How the frame's values or their meaning change in a format that is not its own."""
    label = name.upper()
    if frame.ceiling and not FORMATS[name].holds.ceiling:
        yield f"it will look dark: {label} keeps its values, but cannot say that {frame.ceiling} is white"
    if frame.alpha is not None and frame.alpha_kind == "premultiplied":
        yield f"{label} has no premultiplied alpha, so its colours were divided by alpha; .tif keeps them"
    if frame.alpha is not None and frame.alpha_kind == "other":
        yield f"{label} will show its extra channel as transparency; .tif keeps its meaning"


class ImageWriter(AtomicFile):
    """`check` each frame before the work on it, `add` it after, then `finish`, `verify` and `commit`."""

    def __init__(
        self,
        path: Path,
        name: str,
        length: int,
        jobs: int | None,
        run: Run,
        replaces: tuple[Reading, Decoded] | None = None,
    ) -> None:
        """`replaces` says how the input was read and what it held, if this file is to take its place."""
        if extra := FORMATS[name].extra:
            require_extra(extra, f"{name.upper()} output")
        super().__init__(path)
        self._cleanup = ExitStack()
        self.format, self.holds, self._length = name, FORMATS[name].holds, length
        self._replaces, self._meant = replaces, Fingerprints(self.holds, replaces is not None)
        self._unverified = replaces is not None or FORMATS[name].always_read_back
        encoder = load(__package__, FORMATS[name].encoder)
        self._encoder: Encoder = encoder(Destination(self.file, path, length, jobs, run, self._cleanup, name))

    def __exit__(self, *error: object) -> None:
        with suppress(OSError):
            self._cleanup.close()
        super().__exit__(*error)

    def check(self, frame: Frame, source_format: str = "") -> list[Notice]:
        """Refuse a frame that does not fit, and return warnings about one that does."""
        name = self.format.upper()
        if beyond := _beyond(self.holds, frame, self._length):
            better = ".tif" if _beyond(FORMATS["png"].holds, frame, self._length) else ".png or .tif"
            raise FileError(self.path, f"{name} cannot hold {beyond}; use {better}")
        held = self.holds.metadata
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
            inexact = self._encoder.add(frame)
            self._unverified |= inexact is not None and self._length == 1
            if self._unverified:
                self._meant.add(frame, inexact)
        if FORMATS[self.format].flows:
            self.pass_on()

    def finish(self, trailer: bytes = b"") -> list[Notice]:
        with self._encoding():
            notices = self._encoder.finish()
            self.file.seek(0, 2)
            self.file.write(trailer)
            self.file.flush()
        return notices

    def verify(self) -> None:
        """Refuse a finished file that does not read back as it was meant."""
        if not self._unverified:
            return
        reading, old = self._replaces or (Reading(max_pixels=sys.maxsize), None)
        try:
            self._meant.require_match(self.file, self.path, reading, old)
        except DenoiseError as error:
            outcome = "not replaced" if self._replaces else "not written"
            raise FileError(
                self.path, f"{outcome}, since the new file is wrong: {error}; use -o with another format"
            ) from error
        self._unverified = False

    def commit(self) -> list[Notice]:
        self.verify()
        return super().commit()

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
