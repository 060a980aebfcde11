"""Jobs on a Dask cluster whose workers share this machine's file system."""

import logging
import queue
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from denoise_cli.errors import DenoiseError
from denoise_cli.jobs.job import Item, Job, Report, run_guarded
from denoise_cli.runtime.extras import require_extra

CONNECT_SECONDS, FIRST_WORKER_SECONDS, LOST_WORKERS_SECONDS = 10, 60, 30
POLL_SECONDS = 0.5
TASKS_PER_THREAD = 2


def run_on_cluster(job: Job, items: Sequence[Item], address: str) -> Iterator[tuple[int, Report]]:
    """Yield each item's number and report as it finishes. Dask reruns the tasks of a worker that dies."""
    require_extra("cluster", "--scheduler")
    import distributed

    dask: Any = distributed
    for library in ("distributed", "tornado", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DenoiseError(f"{address}: cannot reach the scheduler: {error}") from error

    with client:
        try:
            yield from _finished(client, job, items)
        except Exception as error:  # Dask has no one error for a lost scheduler.
            raise DenoiseError(
                f"{address}: the cluster failed: {error}; rerun with --skip-existing"
            ) from error


def _finished(client: Any, job: Job, items: Sequence[Item]) -> Iterator[tuple[int, Report]]:
    waiting, numbers = deque(enumerate(items)), dict[Any, int]()
    done: queue.Queue[Any] = queue.Queue()
    patience, last_seen, trouble = FIRST_WORKER_SECONDS, time.monotonic(), "no worker has come in"
    while waiting or numbers:
        if threads := sum(client.nthreads().values()):
            patience, last_seen, trouble = (
                LOST_WORKERS_SECONDS,
                time.monotonic(),
                "every worker has been gone for",
            )
        elif time.monotonic() - last_seen > patience:
            raise TimeoutError(f"{trouble} {patience} s")
        while waiting and len(numbers) < TASKS_PER_THREAD * threads:
            number, item = waiting.popleft()
            future = client.submit(run_guarded, job, item.absolute(), 1, pure=False)
            numbers[future] = number
            future.add_done_callback(done.put)
        with suppress(queue.Empty):
            future = done.get(timeout=POLL_SECONDS)
            number = numbers.pop(future)
            yield number, _report(future, items[number])


def _report(future: Any, item: Item) -> Report:
    try:
        # A worker may die holding the only copy of a report; then the wait for a rerun must end too.
        report: Report = future.result(timeout=LOST_WORKERS_SECONDS)
    except Exception as error:
        return Report(error=f"{item.source}: the cluster could not run it: {type(error).__name__}: {error}")
    return report
