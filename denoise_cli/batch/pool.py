"""Jobs on local worker processes.

The standard pools either hang or fail every waiting job when one worker dies. Here each worker holds one
job at a time, so a death is charged to that file alone, and the worker is replaced.
"""

import multiprocessing
import signal
import sys
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import Any, NamedTuple

from denoise_cli.files.atomic import remove_unfinished
from denoise_cli.jobs.job import Item, Job, Report, run_guarded

GRACE_SECONDS = 2
START_METHOD = "fork" if sys.platform == "linux" else "spawn"
# Windows cannot wait on more. Each then gets more threads.
MOST_WORKERS = 61 if sys.platform == "win32" else sys.maxsize
STOP_SIGNALS = {signal.SIGINT, signal.SIGTERM}


class _Busy(NamedTuple):
    process: BaseProcess
    number: int


def _serve(job: Job, threads: int, pipe: Connection, inherited: list[Connection]) -> None:
    # The parent decides what Ctrl-C means. Its SIGTERM unwinds the job, which removes any partial file.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    # With these open, no worker would notice that the parent is gone.
    for other in inherited:
        other.close()
    with suppress(EOFError, OSError):
        while True:
            pipe.send(run_guarded(job, pipe.recv(), threads))


@contextmanager
def _stop_signals_held() -> Iterator[None]:
    """Until a new worker has its own handlers and is on the list to stop. The worker inherits this."""
    with ExitStack() as held:
        if sys.platform == "win32":
            import ctypes

            ignore_ctrl_c = partial(ctypes.windll.kernel32.SetConsoleCtrlHandler, None)
            ignore_ctrl_c(True)
            held.callback(ignore_ctrl_c, False)
        else:
            before = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
            held.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def run_locally(job: Job, items: Sequence[Item], jobs: int) -> Iterator[tuple[int, Report]]:
    """Yield each item's number and report as it finishes."""
    context: Any = multiprocessing.get_context(START_METHOD)
    workers = min(jobs, len(items), MOST_WORKERS)
    if START_METHOD == "spawn" and sys.platform != "win32":
        # Left to start with the first worker, this helper would let the held signals through.
        resource_tracker.ensure_running()
    waiting, busy = deque(range(len(items))), dict[Connection, _Busy]()

    def assign(pipe: Connection, process: BaseProcess) -> None:
        busy[pipe] = _Busy(process, waiting.popleft())
        with suppress(OSError):  # A dead worker shows itself at the next receive.
            pipe.send(items[busy[pipe].number])

    try:
        while waiting or busy:
            while waiting and len(busy) < workers:
                ours, theirs = context.Pipe()
                inherited = [ours, *busy] if START_METHOD == "fork" else []
                process = context.Process(
                    target=_serve, args=(job, jobs // workers, theirs, inherited), daemon=True
                )
                with _stop_signals_held():
                    process.start()
                    theirs.close()
                    assign(ours, process)
            ready = wait(list(busy))
            for pipe in [pipe for pipe in busy if pipe in ready]:
                process, number = busy[pipe]
                try:
                    report, alive = pipe.recv(), True
                except (EOFError, OSError):
                    _clear_up_after(process, items[number])
                    report, alive = Report(error=f"{items[number].source}: {_death(process.exitcode)}"), False
                if alive and waiting:
                    assign(pipe, process)
                else:
                    del busy[pipe]
                    pipe.close()
                    process.join()
                yield number, report
    finally:
        for process, _ in busy.values():
            process.terminate()
        for process, number in busy.values():
            _clear_up_after(process, items[number])


def _clear_up_after(process: BaseProcess, item: Item) -> None:
    """A killed worker cannot remove its partial files, and on Windows every stop is a kill."""
    process.join(GRACE_SECONDS)
    process.kill()
    process.join()
    for target in item.writes.values():
        remove_unfinished(target.path, process.pid or 0)


def _death(status: int | None) -> str:
    if status == -getattr(signal, "SIGKILL", 9):
        return "its worker was killed; if memory ran out, try --jobs 1"
    return f"its worker died with status {status}"
