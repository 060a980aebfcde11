"""Opening an image file of any format. A path is only ever a local file."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files import camera_raw, unread
from denoise_cli.files.atomic import STANDARD_STREAM, blamed_on, is_pipe
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.formats import ANY_OTHER, FORMATS, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import HEAD_BYTES, format_of_content, natural_output
from denoise_cli.runtime.extras import require_extra
from denoise_cli.runtime.lazy import load

COPIED_AT_ONCE = 1 << 20

# Decoders log what they then raise, or what does not matter; either would be a second line.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageReader:
    """Iterate over it for the frames, each time from the first. An open `file` stands in for the path's."""

    def __init__(
        self, path: Path, reading: Reading, file: IO[bytes] | None = None, *, may_be_empty: bool = False
    ) -> None:
        self.path, self._reading = path, reading
        with ExitStack() as self._cleanup:
            with blamed_on(path, "read"):
                self._file = file or self._cleanup.enter_context(_open(path))
            self.format = self._recognise()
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
        with self._decoding():
            frames, self._unread = (self._unread or self._decode()).frames, None
        for _ in range(self.length):
            with self._decoding():
                frame = next(frames, None)
                if frame is None:
                    raise ValueError("it has fewer frames than it says")
            yield frame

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
            cause = str(error) or type(error).__name__
            kind = "image" if self.format == ANY_OTHER else self.format.upper()
            raise FileError(self.path, f"damaged or unsupported {kind} file: {cause}") from error


def _open(path: Path) -> IO[bytes]:
    if path == STANDARD_STREAM:
        return io.BytesIO(sys.stdin.buffer.read())
    return io.BytesIO(path.read_bytes()) if is_pipe(path) else path.open("rb")
