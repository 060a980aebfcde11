"""Numbered frames, one to a file, as one sequence. Each file keeps its own outputs and its own report."""

from collections.abc import Collection, Generator, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from pathlib import Path

from denoise_cli.errors import DenoiseError
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.time_axis import TOO_FEW, Around, TimeAxis
from denoise_cli.jobs.examine import MOST_FRAMES_TRIED, Examiner
from denoise_cli.jobs.frames import FrameJob, Outcome, Take, outcomes, raised
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles
from denoise_cli.options import chooses
from denoise_cli.sequence import REACH, require_alike


class Reel:
    """A job that must be called for the `wanted` items, in order. It reads ahead of each.

    The files of each subfolder are one sequence. A file with frames of its own is one by itself.
    """

    def __init__(self, job: FrameJob, items: Sequence[Item], wanted: Collection[Path], threads: int) -> None:
        self._job, self._wanted, self._threads = job, wanted, threads
        self._open: dict[Path, OpenFiles] = {}
        self._ready: dict[Path, tuple[Take, Outcome | DenoiseError] | Exception | None] = {}
        """None for a file that is run by itself."""
        self._turns = self._run([item for item in items if not item.fault])

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        while item.source not in self._ready:
            if not next(self._turns, False):
                raise DenoiseError("not reached, since an earlier frame of the sequence failed")
        if (ready := self._ready.pop(item.source)) is None:
            return self._job(item, threads, progress)
        if isinstance(ready, Exception):
            raise ready
        take, outcome = ready
        with self._open.pop(item.source) as files:
            self._job.write(files, take.examiner, [raised(outcome)], threads)
            return self._job.commit(files)

    def close(self) -> None:
        self._turns.close()
        for files in self._open.values():
            files.close()

    def _run(self, items: list[Item]) -> Generator[bool, None, None]:
        for _, folder in groupby(items, lambda item: item.name.parent):
            group = list(folder)
            takes, options = self._takes(group), self._job.restoration()
            for take, outcome in outcomes(
                takes, options, TimeAxis(), len(group), self._threads, lambda _: None
            ):
                if (path := take.files.source.path) in self._open:
                    self._ready[path] = take, outcome
                yield True
            yield True

    def _examiner(self, group: list[Item], files: OpenFiles) -> Examiner:
        """`any` chooses once for all, from a few runs of frames."""
        examiner = Examiner(self._job.settings(files), files.source, self._threads)
        if chooses(examiner.settings):
            pitch = -(-len(group) // MOST_FRAMES_TRIED)
            runs = list(TimeAxis().windows(group, 2))[pitch // 2 :: pitch]
            frames = (
                Around(own, self._frames(run.before), self._frames(run.after))
                for run in runs
                for own in self._frames([run.own])
            )
            examiner.choose(frames, self._threads, len(group))
        return examiner

    def _frames(self, items: list[Item]) -> list[Frame]:
        frames = list[Frame]()
        for item in items:
            with suppress(DenoiseError), ImageReader(item.source, self._job.reading) as reader:
                frames += reader if reader.length == 1 else ()
        return frames

    def _takes(self, group: list[Item]) -> Iterator[Take]:
        """A frame that is skipped is still a neighbour, so that a resumed run gives the same result."""
        first, count = None, 0
        for own, *sides in TimeAxis().windows(group, REACH):
            if not any(item.source in self._wanted for item in (own, *sides[0], *sides[1])):
                continue
            is_wanted, files = own.source in self._wanted, None
            try:
                files = self._job.opened(own if is_wanted else replace(own, writes={}), self._threads)
                if files.source.length != 1 or files.source.is_video:
                    self._ready[own.source] = None
                    continue
                step = next(files.steps())
                first = first or Take(files, self._examiner(group, files), step)
                require_alike(first.step.frame.colour, step.frame.colour)
                take = Take(files, Examiner(first.examiner.settings, files.source, self._threads), step)
                if is_wanted:
                    self._open[own.source] = files
            except DenoiseError as error:
                self._ready[own.source] = error
                continue
            finally:
                if files and own.source not in self._open:
                    files.close()
            count += 1
            yield take
        if first and count == 1 and (files := self._open.pop(first.files.source.path, None)):
            files.close()
            self._ready[files.source.path] = DenoiseError(f"{TOO_FEW}, and no other file is like it")
