"""The notice that a run is slow because the compiled kernels are not in use."""

import time

from denoise_cli.cli.printing import Printer
from denoise_cli.kernels import compiled, turned_off

SLOW_SECONDS = 3


class FallbackNotice:
    """It depends on the clock, so it goes to standard error alone and stays out of the JSON."""

    def __init__(self, printer: Printer, *, applies: bool) -> None:
        self._printer, self._pending, self._began = printer, applies, time.monotonic()

    def check(self) -> None:
        if not self._pending or time.monotonic() - self._began < SLOW_SECONDS:
            return
        self._pending = False
        if compiled():
            return
        remedy = (
            "unset DENOISE_KERNELS"
            if turned_off()
            else "install the wheel for your system (see the README), or reinstall with GCC or Clang"
        )
        self._printer.warning(f"this runs on NumPy, which is several times slower than compiled C; {remedy}")
