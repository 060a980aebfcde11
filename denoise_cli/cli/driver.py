"""Running a command's job over its inputs, and reporting on each in order."""

import sys
import time
from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from functools import partial
from typing import Any

from denoise_cli.batch.inputs import in_natural_order
from denoise_cli.batch.plan import Request, make_folders, one_for_all, plan
from denoise_cli.cli.fallback import FallbackNotice
from denoise_cli.cli.printing import FAILED, Printer, counted
from denoise_cli.cli.terminal import is_terminal
from denoise_cli.errors import OptionError
from denoise_cli.files.atomic import STANDARD_STREAM, is_file, is_stream
from denoise_cli.jobs.job import Item, Job, Report, run_guarded
from denoise_cli.runtime.memory import keep_thread_heaps
from denoise_cli.runtime.threads import available_cores

Describe = Callable[[Item, Report], None]


class Driver:
    """`given` holds the command's options by name. `in_turn` keeps the jobs in this process, one at a
    time. `uses_kernels` says whether they would be quicker with the compiled kernels."""

    def __init__(
        self, given: dict[str, Any], many: bool, *, in_turn: bool = False, uses_kernels: bool = True
    ) -> None:
        self.given, self.many, self.printer = given, many, Printer(given["quiet"])
        self.done = self.failed = self.skipped = 0
        self._run_warnings: list[str] = []
        self._in_turn, self._began = in_turn, time.perf_counter()
        self._fallback = FallbackNotice(self.printer, applies=uses_kernels and not given.get("scheduler"))

    def warn(self, texts: list[str]) -> None:
        """About the whole run: printed once, and in every file's JSON line."""
        self._run_warnings += texts
        for text in texts:
            self.printer.warning(text)

    def run(self, job: Job, items: list[Item], describe: Describe, main: str = "output") -> None:
        """`describe` is called for each success."""
        self._check_streams(items)
        keep_thread_heaps()
        todo = [number for number, item in enumerate(items) if not self._exists(item)]
        reports: dict[int, Report | None] = dict.fromkeys(set(range(len(items))) - set(todo))
        shown = 0

        def show_ready() -> None:
            nonlocal shown
            while shown in reports:
                self._show(items[shown], reports.pop(shown), describe, main)
                shown += 1

        try:
            show_ready()
            with closing(self._execute(job, [items[number] for number in todo], items)) as finished:
                for count, (place, report) in enumerate(finished, start=1):
                    self.printer.progress(count / len(todo), f"{count:,}/{len(todo):,} files")
                    if count == len(todo):
                        self.printer.end_progress()
                    self._fallback.check()
                    reports[todo[place]] = report
                    show_ready()
        finally:
            self.printer.end_progress()

    def finish(self, verb: str, detail: str = "", status: int = 0) -> None:
        if self.many:
            parts = [
                f"{verb} {counted(self.done, 'file')} in {time.perf_counter() - self._began:.1f} s",
                detail,
            ]
            parts += [
                f"{count:,} {word}"
                for count, word in ((self.skipped, "skipped"), (self.failed, "failed"))
                if count
            ]
            self.printer.info(", ".join(filter(None, parts)))
        sys.exit(FAILED if self.failed else status)

    def _exists(self, item: Item) -> bool:
        return bool(self.given.get("skip_existing") and item.writes) and all(
            not is_stream(path) and is_file(path) for path, _ in item.writes.values()
        )

    def _check_streams(self, items: list[Item]) -> None:
        read = [
            path for item in items for path in (item.source, *item.reads.values()) if path == STANDARD_STREAM
        ]
        written = [
            target for item in items for target in item.writes.values() if target.path == STANDARD_STREAM
        ]
        if (read or written) and (self.many or self.given.get("scheduler")):
            raise OptionError("- works only with a single input, on this machine")
        if len(read) > 1:
            raise OptionError("only one file can come from standard input")
        if read and is_terminal(sys.stdin):
            raise OptionError("standard input is a terminal; pipe an image in or name a file")
        if written and self.given["as_json"]:
            raise OptionError("--json and a file cannot share standard output; name a file with -o")
        if written and written[0].format != "csv" and is_terminal(sys.stdout):
            raise OptionError("standard output is a terminal; redirect it or name a file with -o")

    def _execute(
        self, job: Job, items: list[Item], every: list[Item]
    ) -> Generator[tuple[int, Report], None, None]:
        jobs = self.given.get("jobs") or available_cores()
        finished: Iterator[tuple[int, Report]]
        if self.given.get("scheduler") and items:
            from denoise_cli.batch.cluster import run_on_cluster

            finished = run_on_cluster(job, items, self.given["scheduler"])
        elif self.many and self.given.get("temporal"):
            finished = self._run_as_reel(job, items, every, jobs)
        elif len(items) > 1 and not self._in_turn:
            from denoise_cli.batch.pool import run_locally

            finished = run_locally(job, items, jobs)
        else:
            finished = self._run_here(job, items, jobs)
        yield from finished

    def _run_as_reel(
        self, job: Job, items: list[Item], every: list[Item], threads: int
    ) -> Iterator[tuple[int, Report]]:
        from denoise_cli.jobs.frames import FrameJob
        from denoise_cli.jobs.reel import Reel

        assert isinstance(job, FrameJob)
        with closing(Reel(job, every, {item.source for item in items}, threads)) as reel:
            yield from self._run_here(reel, items, threads)

    def _run_here(self, job: Job, items: list[Item], threads: int) -> Iterator[tuple[int, Report]]:
        for place, item in enumerate(items):
            with self._fallback.punctually():
                report = run_guarded(job, item, threads, partial(self._advance, place, len(items)))
            yield place, report

    def _advance(self, done: int, count: int, share: float) -> None:
        self.printer.progress((done + min(share, 1)) / count)

    def _show(self, item: Item, report: Report | None, describe: Describe, main: str) -> None:
        failed = report is not None and (report.error is not None or not report.written)
        output = str(item.writes[main].path) if main in item.writes and not failed else None
        record: dict[str, object] = {"input": str(item.source), "output": output}
        if report is None:
            self.skipped += 1
            record["skipped"] = True
            if not self.many:
                self.printer.info(f"{item.source}: skipped, since {output} exists")
        elif report.error is not None:
            self.failed += 1
            record["error"] = report.error
            self.printer.error(report.error)
        else:
            self.done += 1
            describe(item, report)
            warnings = [warning.text for warning in report.warnings]
            every = self._run_warnings + warnings
            record |= report.facts | ({"warnings": every} if every else {})
            for warning in warnings:
                self.printer.warning(f"{item.source}: {warning}")
        if self.given["as_json"]:
            rows = (
                [{key: getattr(row, key) for key in report.columns} for row in report.rows] if report else []
            )
            for line in rows or [record]:
                self.printer.json(line)


def planned(
    given: dict[str, Any], tag: str, side_files: tuple[str, ...] = (), beside: tuple[str, ...] = ()
) -> tuple[Driver, list[Item]]:
    """The driver and the items of a command that writes files."""
    request = Request(
        given["inputs"],
        tag,
        given["output"],
        given["format"],
        given.get("in_place", False),
        given["recursive"],
        {key: given[key] for key in side_files},
        {key: given[key] for key in beside},
        bool(given["dataset"]),
        given.get("crf"),
    )
    if request.in_place and given["skip_existing"]:
        raise OptionError("--skip-existing cannot go with --in-place, where every output exists")
    if given.get("common"):
        request, item = one_for_all(request)
        items = [item]
    else:
        items = plan(request)
        items = in_natural_order(items) if given.get("temporal") else items
    make_folders(items, request)
    return Driver(given, request.many, uses_kernels=tag != "noisy"), items
