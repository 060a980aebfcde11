"""Counting the work done on an image's parts, on any number of threads."""

from collections.abc import Callable
from threading import Lock

Progress = Callable[[int, int], None]
"""Called with the parts done and the parts in all."""


class Abandoned(Exception):
    """Ends a part whose result nobody is waiting for any more."""


class Meter:
    """Each part counts as `steps` of them, so that a slow model shows progress within one."""

    def __init__(self, progress: Progress | None, parts: int, steps: int) -> None:
        self._progress, self._steps = progress, steps
        self._reached, self._done, self._lock = [0] * parts, 0, Lock()
        self._is_abandoned = False

    def abandon(self) -> None:
        """After Ctrl-C or a failure, the parts in hand stop at the end of their round."""
        self._is_abandoned = True

    def reach(self, part: int, share: float) -> None:
        if self._is_abandoned:
            raise Abandoned
        with self._lock:
            if (gained := int(share * self._steps) - self._reached[part]) > 0:
                self._reached[part] += gained
                self._done += gained
                if self._progress:
                    self._progress(self._done, len(self._reached) * self._steps)
