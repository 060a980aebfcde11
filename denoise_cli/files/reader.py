"""Opening an image file of any format. A path is only ever a local file."""

import logging
import sys
import warnings
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from itertools import chain, count, islice
from pathlib import Path
from typing import IO

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files import camera_raw, unread
from denoise_cli.files.atomic import STANDARD_STREAM, blamed_on, is_pipe
from denoise_cli.files.codec import UNKNOWN_LENGTH, Decoded, Source
from denoise_cli.files.formats import ANY_OTHER, FORMATS, VIDEOS, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import HEAD_BYTES, format_of_content, natural_output
from denoise_cli.runtime.extras import require_extra
from denoise_cli.runtime.lazy import load

COPIED_AT_ONCE = 1 << 20
PREVIEWED_FRAMES = 20

# Decoders log what they then raise, or what does not matter; either would be a second line.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageReader:
    """Iterate over it for the frames, each time from the first. An open `file` stands in for the path's."""

    def __init__(
        self, path: Path, reading: Reading, file: IO[bytes] | None = None, *, may_be_empty: bool = False
    ) -> None:
        self.path, self._reading = path, reading
        self._begun: Iterator[Frame] | None = None
        with ExitStack() as self._cleanup:
            with blamed_on(path, "read"):
                self._file = file or _open(path, self._cleanup)
            self.format = self._recognise()
            self.is_video = FORMATS[self.format].is_video
            with self._decoding():
                self._unread: Decoded | None = self._decode()
            if FORMATS[self.format].is_document and not (self._unread.length or may_be_empty):
                raise FileError(path, "; ".join(self._unread.doubts))
            opened = self._cleanup.pop_all()
        self._cleanup.push(opened)
        self.about = self._unread._replace(frames=iter(()))
        self.length = self.about.length

    def __enter__(self) -> "ImageReader":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._cleanup.close()

    def __iter__(self) -> Iterator[Frame]:
        frames, self._begun = self._begun or self._frames(), None
        return frames

    def _frames(self) -> Iterator[Frame]:
        with self._decoding():
            frames, self._unread = (self._unread or self._decode()).frames, None
        for _ in count() if self.is_video else range(self.length):
            with self._decoding():
                if (frame := next(frames, None)) is None and not self.is_video:
                    raise ValueError("it has fewer frames than it says")
            if frame is None:
                return
            yield frame

    def preview(self) -> tuple[Iterable[Frame], int]:
        """Frames to look at before the work, and about how many. Of a pipe, they are the first few."""
        if self._file.seekable() and self.length != UNKNOWN_LENGTH:
            return self, self.length
        first = list(islice(frames := iter(self), PREVIEWED_FRAMES))
        self._begun = chain(iter(first), frames)
        return first, len(first)

    def copy_to(self, file: IO[bytes]) -> None:
        self._file.seek(0)
        while block := self._file.read(COPIED_AT_ONCE):
            file.write(block)

    def _recognise(self) -> str:
        with blamed_on(self.path, "read"):
            self._file.seek(0)
            head = self._file.read(HEAD_BYTES)
        if not head:
            raise FileError(self.path, "the file is empty")
        if camera_raw.SIGNATURE.match(head):
            raise FileError(self.path, camera_raw.REFUSAL)
        name = format_of_content(head, self.path) or ANY_OTHER
        if name == ANY_OTHER and (cause := unread.refusal(head)):
            raise FileError(self.path, cause)
        if extra := FORMATS[name].extra:
            try:
                require_extra(extra, name.upper())
            except DenoiseError as error:
                raise FileError(self.path, str(error)) from error
        return name

    @property
    def natural_output(self) -> str:
        return natural_output(self.format, self._file)

    def _decode(self) -> Decoded:
        self._file.seek(0)
        read = load(__package__, FORMATS[self.format].reader)
        decoded: Decoded = read(Source(self._file, self.path, self._cleanup, *self._reading))
        return decoded

    @contextmanager
    def _decoding(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings(action="ignore"):
                yield
        except DenoiseError as error:
            raise FileError(self.path, str(error)) from error
        except MemoryError as error:
            raise FileError(self.path, "not enough memory to decode it") from error
        except Exception as error:  # Decoders raise every kind of error on damaged data.
            cause = getattr(error, "strerror", None) if self.format in VIDEOS else None
            cause = cause or str(error) or type(error).__name__
            kind = "image" if self.format == ANY_OTHER else self.format.upper()
            raise FileError(self.path, f"damaged or unsupported {kind} file: {cause}") from error


def _open(path: Path, cleanup: ExitStack) -> IO[bytes]:
    file = sys.stdin.buffer if path == STANDARD_STREAM else cleanup.enter_context(path.open("rb"))
    return load(__package__, "pipes:from_pipe")(file) if is_pipe(path) else file
