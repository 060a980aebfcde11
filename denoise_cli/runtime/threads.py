"""Ordered parallel work on threads. The kernels release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, count, islice
from typing import TypeVar

Item = TypeVar("Item")
Answer = TypeVar("Answer")
POLL_SECONDS = 0.1
SMALL_FRAME = 1 << 21
"""In samples. Frames up to this size go one to a thread. The tiles of a larger one share the threads."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _take_a_core(number: int, workers: int) -> None:
    """When there is a worker for every core, keep each to its own.

    Threads that wake each other, as these do over the GIL, are otherwise apt to be packed onto one core.
    """
    if hasattr(os, "sched_setaffinity") and workers == available_cores():
        with suppress(OSError):
            os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[number]})


def ordered_map(
    work: Callable[[Item], Answer],
    items: Iterable[Item],
    jobs: int | None,
    abandon: Callable[[], None] = lambda: None,
) -> Iterator[Answer]:
    """Like map. Few answers wait at a time, which bounds memory and lets Ctrl-C end it quickly.

    `abandon` is called before the wait for any threads that are still at work, to tell them to stop.
    """
    rest = iter(items)
    first = list(islice(rest, jobs or available_cores()))
    # An iterator over the list, unlike the list, lets go of its items once they are used up.
    workers, items = len(first), chain(iter(first), rest)
    del first
    if workers <= 1:
        yield from map(work, items)
        return
    from concurrent.futures import Future, ThreadPoolExecutor, wait

    from denoise_cli.runtime.memory import block_cache

    numbers = count()
    pool = ThreadPoolExecutor(workers, initializer=lambda: _take_a_core(next(numbers), workers))
    waiting: deque[Future[Answer]] = deque()

    def oldest_answer() -> Answer:
        # On Windows, Ctrl-C is seen only between waits.
        while not wait([waiting[0]], POLL_SECONDS).done:
            pass
        return waiting.popleft().result()

    try:
        for item in items:
            waiting.append(pool.submit(block_cache()(work), item))
            if len(waiting) > 2 * workers:
                yield oldest_answer()
        while waiting:
            yield oldest_answer()
    finally:
        abandon()
        pool.shutdown(cancel_futures=True)
