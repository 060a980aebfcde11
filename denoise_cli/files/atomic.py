"""Output that appears whole or not at all."""

import errno
import io
import os
import stat
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Self

from denoise_cli.errors import FileError, Notice
from denoise_cli.files.identity import inherit_identity

STANDARD_STREAM = Path("-")
LOCK_SECONDS = 1


def _mode(path: Path) -> int:
    """0 for a path that cannot be looked at. Whoever opens it will say why."""
    try:
        return path.stat().st_mode
    except (OSError, ValueError):
        return 0


def is_file(path: Path) -> bool:
    return stat.S_ISREG(_mode(path))


def is_folder(path: Path | str) -> bool:
    return stat.S_ISDIR(_mode(Path(path)))


def is_pipe(path: Path) -> bool:
    return path == STANDARD_STREAM or stat.S_ISFIFO(_mode(path))


def _descriptor_of(path: Path) -> int | None:
    """For a name such as /dev/stdout or /dev/fd/3 that leads to a file which the shell has opened."""
    with suppress(OSError, ValueError):
        while is_file(path):
            if path.name.isdigit() and path.parent.resolve() == Path("/dev/fd").resolve():
                return int(path.name)
            path = path.parent / path.readlink()
    return None


def is_stream(path: Path) -> bool:
    """Standard input or output, a pipe or a device: things to use in place, never to replace."""
    return is_pipe(path) or stat.S_ISCHR(_mode(path)) or _descriptor_of(path) is not None


@contextmanager
def blamed_on(path: Path, doing: str) -> Iterator[None]:
    """Turn the system's errors into one line about this file."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise FileError(path, f"cannot {doing}: {(error.strerror or str(error)).lower()}") from error


def is_closed_pipe(error: OSError, stream: IO[Any]) -> bool:
    """Windows reports a pipe with no reader as an invalid argument."""
    if sys.platform != "win32" or error.errno != errno.EINVAL or error.filename:
        return False
    with suppress(OSError):
        return stat.S_ISFIFO(os.fstat(stream.fileno()).st_mode)
    return False


def write_all(stream: IO[bytes], data: bytes) -> None:
    """Under PYTHONUNBUFFERED a standard stream may take part of the data and say nothing."""
    rest = memoryview(data)
    try:
        while rest:
            if not (taken := stream.write(rest)):
                raise OSError(errno.EAGAIN, os.strerror(errno.EAGAIN))
            rest = rest[taken:]
        stream.flush()
    except OSError as error:
        if is_closed_pipe(error, stream):
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


class _Watched(io.FileIO):
    """Remembers a failed write, in case a library swallows the error."""

    failure: OSError | None = None

    def write(self, data: Any, /) -> int:
        try:
            return super().write(data)
        except OSError as error:
            self.failure = error
            raise


class _WithoutDescriptor(io.BufferedRandom):
    """Given the descriptor, NumPy and Pillow write through it and overlook a short write."""

    def fileno(self) -> int:
        raise io.UnsupportedOperation("fileno")


class AtomicFile:
    """Write to `file`, then `commit`. Leaving the `with` block without that leaves no trace."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._temporary: Path | None = None
        self._stream: IO[bytes] | None = None
        self.file: IO[bytes] = io.BytesIO()
        with blamed_on(path, "write"):
            if is_stream(path):
                return
            self._target = Path(os.path.realpath(path))
            mode = 0o666
            with suppress(FileNotFoundError):
                if stat.S_ISDIR(self._target.stat().st_mode):
                    raise FileError(path, "cannot write: it is a folder")
                if not os.access(self._target, os.W_OK):
                    raise FileError(path, "cannot write: permission denied")
                mode = 0o600  # Until it takes on the permissions of the file that it replaces.
            self._temporary = self._target.with_name(_temporary_name(os.getpid(), os.urandom(8).hex()))
            descriptor, self._nameless = _open_temporary(self._temporary, mode)
            self._raw = _Watched(self._temporary, "r+", opener=lambda *_: descriptor)
            self.file = _WithoutDescriptor(self._raw)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for file in filter(None, (self.file, self._stream)):
            with suppress(OSError):
                file.close()
        if self._temporary:
            self._temporary.unlink(missing_ok=True)

    def write(self, data: bytes) -> None:
        with blamed_on(self.path, "write"):
            write_all(self.file, data)

    def commit(self) -> list[Notice]:
        with blamed_on(self.path, "write"):
            self.file.flush()
            if self._temporary is None:
                self.pass_on()
                return []
            if self._raw.failure:
                raise self._raw.failure
            if replaces := self._target.exists():
                # What is replaced may be the only copy. This is slow, so it is done while there is no name.
                os.fsync(self._raw.fileno())
            if self._nameless:
                _give_name(self._raw.fileno(), self._temporary)
            notices = inherit_identity(self._target, self._temporary) if replaces else []
            self.file.close()
            self._replace(self._temporary)
        return notices

    def _replace(self, finished: Path) -> None:
        """On Windows this fails while either file is open, as a virus scanner may have it for a moment."""
        deadline = time.monotonic() + LOCK_SECONDS
        while True:
            try:
                finished.replace(self._target)
                return
            except PermissionError as error:
                if sys.platform != "win32":
                    raise
                if time.monotonic() > deadline:
                    cause = "cannot write: permission denied, or another program has it open"
                    raise FileError(self.path, cause) from error
                time.sleep(LOCK_SECONDS / 20)

    def pass_on(self) -> None:
        """A stream gets what has been written so far, which can then not be taken back."""
        if self._temporary is not None:
            return
        with blamed_on(self.path, "write"):
            if self.path != STANDARD_STREAM and self._stream is None:
                descriptor = _descriptor_of(self.path)
                # Opening a descriptor again by name would empty a file that is being appended to.
                self._stream = io.FileIO(
                    self.path if descriptor is None else descriptor, "w", descriptor is None
                )
            self.file.seek(0)
            write_all(self._stream or sys.stdout.buffer, self.file.read())
        self.file.seek(0)
        self.file.truncate()


def _temporary_name(process: int, mark: str) -> str:
    return f".denoise-{process}-{mark}.tmp"


def remove_unfinished(path: Path, process: int) -> None:
    """Remove what a process, now dead, had begun to write to this path."""
    with suppress(OSError, ValueError):
        for temporary in Path(os.path.realpath(path)).parent.glob(_temporary_name(process, "*")):
            temporary.unlink()


def _open_temporary(path: Path, mode: int) -> tuple[int, bool]:
    """Where the system allows, the file has no name until it is whole, so even a kill leaves nothing."""
    if hasattr(os, "O_TMPFILE") and Path("/proc/self/fd").is_dir():
        with suppress(OSError):
            return os.open(path.parent, os.O_TMPFILE | os.O_RDWR, mode), True
    return os.open(path, os.O_CREAT | os.O_EXCL | os.O_RDWR | getattr(os, "O_BINARY", 0), mode), False


def _give_name(descriptor: int, path: Path) -> None:
    descriptors = os.open("/proc/self/fd", os.O_RDONLY)
    try:
        os.link(str(descriptor), path, src_dir_fd=descriptors)
    finally:
        os.close(descriptors)
