"""Opening an image file of any format. A path is only ever a local file."""

import io
import logging
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files import camera_raw
from denoise_cli.files.atomic import STANDARD_STREAM, blamed_on, is_pipe
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.formats import FORMATS
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import HEAD_BYTES, format_of_content
from denoise_cli.runtime.lazy import load

# Decoders log what they then raise, or what does not matter; either would be a second line.
for _library in ("imagecodecs", "tifffile", "PIL"):
    logging.getLogger(_library).addHandler(logging.NullHandler())


class ImageReader:
    """Iterate over it for the frames, each time from the first."""

    def __init__(self, path: Path, max_pixels: int) -> None:
        self.path, self._max_pixels = path, max_pixels
        with blamed_on(path, "read"):
            self._file = _open(path)
        try:
            self.format = self._recognise()
            with self._decoding():
                self._unread: Decoded | None = self._decode()
        except BaseException:
            self._file.close()
            raise
        self.about = self._unread._replace(frames=iter(()))
        self.length, self.lossy = self.about.length, self.about.lossy

    def __enter__(self) -> "ImageReader":
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()

    def __iter__(self) -> Iterator[Frame]:
        with self._decoding():
            frames, self._unread = (self._unread or self._decode()).frames, None
        for _ in range(self.length):
            with self._decoding():
                frame = next(frames, None)
                if frame is None:
                    raise ValueError("it has fewer frames than it says")
            yield frame

    def _recognise(self) -> str:
        with blamed_on(self.path, "read"):
            head = self._file.read(HEAD_BYTES)
        if not head:
            raise FileError(self.path, "the file is empty")
        if camera_raw.SIGNATURE.match(head):
            raise FileError(self.path, camera_raw.REFUSAL)
        if (name := format_of_content(head)) is None:
            raise FileError(self.path, f"not a {', '.join(FORMATS).upper()} image")
        return name

    def _decode(self) -> Decoded:
        self._file.seek(0)
        read = load(__package__, FORMATS[self.format].reader)
        decoded: Decoded = read(Source(self._file, self.path, self._max_pixels))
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
            raise FileError(
                self.path, f"damaged or unsupported {self.format.upper()} file: {cause}"
            ) from error


def _open(path: Path) -> IO[bytes]:
    if path == STANDARD_STREAM:
        return io.BytesIO(sys.stdin.buffer.read())
    return io.BytesIO(path.read_bytes()) if is_pipe(path) else path.open("rb")
