"""Output that appears whole or not at all."""

import io
import os
import stat
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Self

from denoise_cli.errors import FileError

STANDARD_STREAM = Path("-")


def is_stream(path: Path) -> bool:
    """Standard input or output, a pipe or a device: things to use in place, never to replace."""
    return path == STANDARD_STREAM or path.is_fifo() or path.is_char_device()


@contextmanager
def blamed_on(path: Path, doing: str) -> Iterator[None]:
    """Turn the system's errors into one line about this file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(path, f"cannot {doing}: {(error.strerror or str(error)).lower()}") from error


class AtomicFile:
    """Write to `file`, then `commit`. Leaving the `with` block without that leaves no trace."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._temporary: Path | None = None
        self.file: IO[bytes] = io.BytesIO()
        with blamed_on(path, "write"):
            if is_stream(path):
                return
            self._target = Path(os.path.realpath(path))
            if self._target.is_dir():
                raise FileError(path, "cannot write: it is a folder")
            if self._target.exists() and not os.access(self._target, os.W_OK):
                raise FileError(path, "cannot write: permission denied")
            self._temporary = self._target.with_name(f".denoise-{os.urandom(8).hex()}.tmp")
            self.file, self._nameless = _open_temporary(self._temporary)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self.file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)

    def write(self, data: bytes) -> None:
        with blamed_on(self.path, "write"):
            self.file.write(data)
            self.file.flush()

    def commit(self) -> None:
        with blamed_on(self.path, "write"):
            self.file.flush()
            if self._temporary is None:
                self._pour()
                return
            if self._nameless:
                _give_name(self.file.fileno(), self._temporary)
            if self._target.exists():
                self._temporary.chmod(stat.S_IMODE(self._target.stat().st_mode))
                # What is replaced may be the only copy.
                os.fsync(self.file.fileno())
            self.file.close()
            self._temporary.replace(self._target)

    def _pour(self) -> None:
        self.file.seek(0)
        if self.path == STANDARD_STREAM:
            sys.stdout.buffer.write(self.file.read())
            sys.stdout.buffer.flush()
        else:
            self.path.write_bytes(self.file.read())


def _open_temporary(path: Path) -> tuple[IO[bytes], bool]:
    """Where the system allows, the file has no name until it is whole, so even a kill leaves nothing."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            descriptor = os.open(path.parent, os.O_TMPFILE | os.O_RDWR, 0o666)
            return open(path, "r+b", opener=lambda *_: descriptor), True
    return path.open("x+b"), False


def _give_name(descriptor: int, path: Path) -> None:
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)
