"""Jobs on a Dask cluster whose workers share this machine's file system."""

import logging
import warnings
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

from denoise_cli.errors import DenoiseError
from denoise_cli.jobs.job import Item, Job, Report, run_guarded

CONNECT_SECONDS = 10
TASKS_PER_THREAD = 2


def run_on_cluster(job: Job, items: Sequence[Item], address: str) -> Iterator[tuple[int, Report]]:
    """Yield each item's number and report as it finishes. Dask reruns the tasks of a worker that dies."""
    try:
        import distributed
    except ImportError:
        raise DenoiseError("--scheduler needs Dask; install this package with its [cluster] extra") from None
    dask: Any = distributed
    for library in ("distributed", "tornado", "asyncio"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            client = dask.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise DenoiseError(f"{address}: cannot reach the scheduler: {error}") from error

    with client:
        waiting, numbers, finished = enumerate(items), dict[Any, int](), dask.as_completed(loop=client.loop)

        def top_up() -> None:
            room = TASKS_PER_THREAD * max(sum(client.nthreads().values()), 1) - len(numbers)
            for number, item in islice(waiting, max(room, 0)):
                future = client.submit(run_guarded, job, item.absolute(), 1, pure=False)
                numbers[future] = number
                finished.add(future)

        try:
            client.wait_for_workers(1, timeout=6 * CONNECT_SECONDS)
            top_up()
            for future in finished:
                number = numbers.pop(future)
                yield number, _report(future, items[number])
                top_up()
        except Exception as error:  # Dask has no one error for a lost scheduler.
            raise DenoiseError(
                f"{address}: the cluster failed: {error}; rerun with --skip-existing"
            ) from error


def _report(future: Any, item: Item) -> Report:
    try:
        report: Report = future.result()
    except Exception as error:
        return Report(error=f"{item.source}: the cluster could not run it: {type(error).__name__}: {error}")
    return report
