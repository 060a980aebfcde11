"""Whether another program is writing an HDF5 file. h5py does not check when it is given an open file."""

import stat
import sys
from contextlib import suppress
from pathlib import Path
from typing import IO

from denoise_cli.errors import DenoiseError

SIGNATURE = b"\x89HDF\r\n\x1a\n"
FIRST_USER_BLOCK = 512
OPEN_FOR_WRITING = 0b101
"""The superblock's flags for an ordinary writer, and for one that allows readers (SWMR)."""
IN_USE = "another program has it open for writing; try again when that has closed it"


def require_no_writer(file: IO[bytes]) -> None:
    version, flags = _superblock(file)
    if _is_locked(file):
        raise DenoiseError(IN_USE)
    if flags & OPEN_FOR_WRITING and version >= 3:
        raise DenoiseError(f"{IN_USE}. If that program crashed, run: h5clear -s FILE")
    # Old libraries left the flag set for good, so in their formats it is only a reason to look.
    if flags & OPEN_FOR_WRITING and _is_open_for_writing(file):
        raise DenoiseError(IN_USE)


def _superblock(file: IO[bytes]) -> tuple[int, int]:
    """Its version and its flags. It lies at the start, or behind a user block of 512, 1024, ... bytes."""
    place = 0
    while file.seek(place) == place and len(head := file.read(24)) == 24:
        if head.startswith(SIGNATURE):
            return head[8], head[20 if head[8] < 2 else 11]
        place = max(2 * place, FIRST_USER_BLOCK)
    return 0, 0


def _is_locked(file: IO[bytes]) -> bool:
    """Takes a reader's lock, as HDF5 does, which keeps writers out. Windows enforces locks by itself."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except OSError as error:
            # A pipe or some network file system has no locks.
            return isinstance(error, BlockingIOError)
    return False


def _is_open_for_writing(file: IO[bytes]) -> bool:
    """By a process that we may look at, on Linux. This finds a writer that has turned locking off."""
    with suppress(OSError):
        ours = Path(f"/proc/self/fd/{file.fileno()}").readlink()
        for process in Path("/proc").glob("[0-9]*"):
            with suppress(OSError):
                if any(_writes_to(link, ours) for link in (process / "fd").iterdir()):
                    return True
    return False


def _writes_to(descriptor: Path, target: Path) -> bool:
    with suppress(OSError):
        return descriptor.readlink() == target and bool(descriptor.lstat().st_mode & stat.S_IWUSR)
    return False
