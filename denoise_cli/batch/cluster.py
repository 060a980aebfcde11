"""Jobs on a Dask cluster whose workers share this machine's file system."""

import hashlib
import logging
import pickle
import threading
import time
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from denoise_cli.errors import DenoiseError
from denoise_cli.jobs.job import Item, Job, Report, run_guarded
from denoise_cli.runtime.extras import require_extra

CONNECT_SECONDS, FIRST_WORKER_SECONDS, LOST_WORKERS_SECONDS = 10, 60, 30
POLL_SECONDS = 0.5
FETCH_SECONDS = 3
"""Then a report is asked for afresh. The scheduler would go on calling a dead worker for much longer."""
TASKS_PER_THREAD = 2
KILLED = "its worker died each time that it was tried; memory may have run out"


def run_on_cluster(job: Job, items: Sequence[Item], address: str) -> Iterator[tuple[int, Report]]:
    """Yield each item's number and report as it finishes. Dask reruns the tasks of a worker that dies."""
    require_extra("cluster", "--scheduler")
    import distributed

    dask: Any = distributed
    # Dask gives some of its loggers a level of their own.
    for name in ("distributed", "tornado", "asyncio", *logging.root.manager.loggerDict):
        if name.startswith(("distributed", "tornado", "asyncio")):
            logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DenoiseError(f"{address}: cannot reach the scheduler: {error}") from error

    in_place = items[0].run.in_place
    with client:
        try:
            yield from _finished(client, job, items)
            if in_place:
                client.set_metadata(client.id, None)
        except Exception as error:  # Dask has no one error for a lost scheduler.
            remedy = "each file is either finished or as it was" if in_place else "rerun with --skip-existing"
            raise DenoiseError(f"{address}: the cluster failed: {error}; {remedy}") from error


def _finished(client: Any, job: Job, items: Sequence[Item]) -> Iterator[tuple[int, Report]]:
    """Dask blames every task that a dead worker held. Those are tried again at the end, one at a time."""
    blamed: list[int] = []
    for number, report in _reports(client, job, items, range(len(items))):
        if report is None:
            blamed.append(number)
        else:
            yield number, report
    for suspect in sorted(blamed):
        for number, report in _reports(client, job, items, [suspect], LOST_WORKERS_SECONDS):
            yield number, report or Report(error=f"{items[number].source}: {KILLED}")


def _reports(
    client: Any, job: Job, items: Sequence[Item], numbers: Sequence[int], patience: float | None = None
) -> Iterator[tuple[int, Report | None]]:
    """None for a task that Dask gave up on because its workers died."""
    from distributed import KilledWorker

    waiting, running, news = deque(numbers), dict[Any, int](), threading.Event()
    last_seen = time.monotonic()
    while waiting or running:
        if threads := sum(client.nthreads().values()):
            patience, last_seen = LOST_WORKERS_SECONDS, time.monotonic()
        elif time.monotonic() - last_seen > (limit := patience or FIRST_WORKER_SECONDS):
            trouble = "every worker has been gone for" if patience else "no worker has come in"
            raise TimeoutError(f"{trouble} {limit} s")
        while waiting and len(running) < TASKS_PER_THREAD * threads:
            number = waiting.popleft()
            future = client.submit(
                _run_once, job, items[number].absolute(), (client.id, str(number)), pure=False
            )
            running[future] = number
            future.add_done_callback(lambda _: news.set())
        news.wait(POLL_SECONDS)
        news.clear()
        for future in [future for future in running if future.done()]:
            report: Report | None = None
            try:
                report = future.result(timeout=FETCH_SECONDS)
            except TimeoutError:
                # The report was lost with its worker, and Dask runs the task again.
                continue
            except Exception as error:
                if not isinstance(error, KilledWorker):
                    cause = f"the cluster could not run it: {type(error).__name__}: {error}"
                    report = Report(error=f"{items[running[future]].source}: {cause}")
            # Dask would run a task that is still held again, if its worker died later.
            future.release()
            yield running.pop(future), report


def _run_once(job: Job, item: Item, keys: tuple[str, str]) -> Report:
    """On a worker. A rerun must not work on a file that it has already replaced, so the scheduler keeps
    the report from just before that."""
    if item.fault or not item.run.in_place:
        return run_guarded(job, item, 1)
    import distributed

    dask: Any = distributed
    client, content = dask.get_client(), _digest(item.source)
    if saved := client.get_metadata(list(keys), None):
        old_content, report = pickle.loads(saved)
        if content not in (None, old_content) and isinstance(report, Report):
            return report

    def save(report: Report) -> None:
        client.set_metadata(list(keys), pickle.dumps((content, report)))

    return run_guarded(job, replace(item, before_replacing=save), 1)


def _digest(path: Path) -> bytes | None:
    with suppress(OSError), path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").digest()
    return None
