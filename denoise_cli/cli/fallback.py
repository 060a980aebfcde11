"""The notice that a run is slow because the compiled kernels are not in use."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from denoise_cli.cli.printing import Printer
from denoise_cli.kernels import compiled, turned_off

SLOW_SECONDS = 3


class FallbackNotice:
    """It depends on the clock, so it goes to standard error alone and stays out of the JSON."""

    def __init__(self, printer: Printer, *, applies: bool) -> None:
        self._printer, self._began = printer, time.monotonic()
        self._pending = applies and not compiled()

    def check(self) -> None:
        if self._pending and self._seconds_left() <= 0:
            self._give()

    @contextmanager
    def punctually(self) -> Iterator[None]:
        """One tile can take a minute, so a thread gives the notice on time. Do not fork within this."""
        if not self._pending:
            yield
            return
        from threading import Timer

        timer = Timer(self._seconds_left(), self._give)
        timer.daemon = True
        timer.start()
        try:
            yield
        finally:
            timer.cancel()
            timer.join()

    def _seconds_left(self) -> float:
        return self._began + SLOW_SECONDS - time.monotonic()

    def _give(self) -> None:
        self._pending = False
        remedy = (
            "unset DENOISE_KERNELS"
            if turned_off()
            else "to see why that was not built, reinstall with pip install -v"
        )
        self._printer.warning(f"this runs on NumPy, which is several times slower than compiled C; {remedy}")
