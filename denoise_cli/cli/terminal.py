"""What a standard stream can show. Only Windows needs more than `isatty`."""

import os
import sys
from typing import TextIO

ENABLE_VIRTUAL_TERMINAL_PROCESSING = 4


def _is_console(stream: TextIO, wanted_mode: int = 0) -> bool:
    """Whether it is a terminal and, on Windows, could be given that mode. There NUL passes `isatty` too."""
    if sys.platform == "win32" and stream.isatty():
        import ctypes
        import msvcrt

        system, mode = ctypes.windll.kernel32, ctypes.c_uint32()
        handle = ctypes.c_void_p(msvcrt.get_osfhandle(stream.fileno()))
        found = system.GetConsoleMode(handle, ctypes.byref(mode))
        return bool(found and (not wanted_mode or system.SetConsoleMode(handle, mode.value | wanted_mode)))
    return stream.isatty()


def is_terminal(stream: TextIO) -> bool:
    return _is_console(stream)


def may_draw(stream: TextIO) -> bool:
    """Whether colours and a progress bar are welcome. A Windows console is told here to expect them."""
    unwanted = os.environ.get("NO_COLOR") or os.environ.get("TERM") == "dumb"
    return not unwanted and _is_console(stream, ENABLE_VIRTUAL_TERMINAL_PROCESSING)
