"""From the frames of a file, or of several, to what is found in each and made of it, on many threads."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import UNKNOWN_LENGTH
from denoise_cli.files.formats import Reading
from denoise_cli.image.findings import Findings
from denoise_cli.image.time_axis import TOO_FEW, Around, TimeAxis
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, Step
from denoise_cli.jobs.parts import chroma_findings, parts_of, woven
from denoise_cli.options import choose_restoration
from denoise_cli.pipeline import Result
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import SMALL_FRAME, ordered_map

if TYPE_CHECKING:
    from denoise_cli.sequence import Shot

SLOW_DETECTION = 0.6
"""The share of the time that a detector takes, if it is slow enough to report progress."""


class Take(NamedTuple):
    """A frame, with the files that it belongs to."""

    files: OpenFiles
    examiner: Examiner
    step: Step


class PartOutcome(NamedTuple):
    step: Step
    found: Findings
    result: Result | None


class Outcome(NamedTuple):
    step: Step
    parts: list[PartOutcome]
    """In the order of `parts_of`."""

    def joined(self, pick: Callable[[PartOutcome], Array], *, chroma: bool = False) -> Array:
        return woven([pick(part) for part in self.parts if part.step.is_chroma == chroma])

    @property
    def mask(self) -> Array:
        return self.joined(lambda part: part.found.mask)


def _detect(take: Take, part: Step, threads: int, progress: Callable[[int, int], None]) -> Findings:
    to_palette = "output" in take.files.images and take.files.keeps_to_palette(part.frame)
    return take.examiner.examine(part, threads, progress, to_palette=to_palette)


class _Work:
    """On one frame. Without `options`, nothing is restored."""

    def __init__(self, take: Take, options: Restoration | None, threads: int, advance: Progress) -> None:
        self.take, self._options, self._threads, self._advance = take, options, threads, advance
        self._parts = parts_of(take.step)
        self.shots: list[Shot] = []
        if take.examiner.is_temporal:
            from denoise_cli import sequence

            for part in self._parts:
                scene = Scene(part.frame.colour, take.examiner.protected(part.frame), threads)
                settings = take.examiner.settings_for(part.frame, is_chroma=part.is_chroma)
                # A method here would make a cycle, and the frames would wait for the garbage collector.
                detect = partial(_detect, take, part, threads, scene.progress)
                self.shots.append(sequence.Shot(scene, settings, options or choose_restoration(), detect))

    def _reach(self, start: float, stop: float, parts_done: int, parts: int) -> None:
        if len(self._parts) == 1:
            self._advance(start + (stop - start) * parts_done / parts)

    def _finish(self, number: int, sides: Sequence[list["_Work"]], also: Findings | None) -> PartOutcome:
        part, examiner, neighbours = self._parts[number], self.take.examiner, None
        if self.shots:
            from denoise_cli import sequence

            alike = (
                [one.shots[number] for one in side if len(one.shots) == len(self.shots)] for side in sides
            )
            found, neighbours = sequence.examined(Around(self.shots[number], *alike), also)
        else:
            progress = partial(self._reach, 0, SLOW_DETECTION if self._options else 1)
            found = pipeline.joined(
                part.frame.colour, _detect(self.take, part, self._threads, progress), also
            )
        if not self._options:
            return PartOutcome(part, found, None)
        result = pipeline.restore(
            part.frame.colour,
            found,
            examiner.settings_for(part.frame),
            self._options,
            protected=examiner.protected(part.frame),
            reference=part.beside.get("reference"),
            jobs=self._threads,
            progress=partial(self._reach, SLOW_DETECTION if found.anchor else 0, 1),
            neighbours=neighbours,
        )
        # The targets are as large as the picture, and the encoder needs that room.
        return PartOutcome(part, found._replace(anchor=None, doubtful=None), result)

    def outcome(self, *sides: list["_Work"]) -> Outcome:
        done = list[PartOutcome]()
        for number, part in enumerate(self._parts):
            luma = done[number - len(self._parts) // 2] if part.is_chroma else None
            done.append(self._finish(number, sides, luma and chroma_findings(luma.step, luma.found, part)))
        return Outcome(self.take.step, done)


def outcomes(
    takes: Iterable[Take],
    options: Restoration | None,
    time: TimeAxis,
    length: int,
    threads: int,
    progress: Progress,
) -> Generator[tuple[Take, Outcome | DenoiseError], None, None]:
    """Small frames go one to a thread. Large ones go one at a time, and their tiles share the threads."""
    if not (first := next(takes := iter(takes), None)):
        return
    side_by_side, done = length > 1 and first.step.frame.colour.size <= SMALL_FRAME, 0

    def advance(share: float) -> None:
        if not side_by_side:
            progress((done + share) / length)

    def finish(works: Around[_Work]) -> tuple[Take, Outcome | DenoiseError]:
        try:
            return works.own.take, works.own.outcome(works.before, works.after)
        except DenoiseError as error:
            return works.own.take, error

    reach = 0
    if first.examiner.is_temporal:
        from denoise_cli.sequence import REACH as reach
    works = (
        _Work(take, options, 1 if side_by_side else threads, advance) for take in chain(iter([first]), takes)
    )
    del first
    for finished in ordered_map(finish, time.windows(works, reach), threads if side_by_side else 1):
        yield finished
        done += 1
        progress(done / length)


def _checked(steps: Iterator[Step], *, insists: bool) -> Iterator[Step]:
    """That they can be a sequence."""
    from denoise_cli.sequence import require_alike

    count, model = 0, np.empty(0)
    for count, step in enumerate(steps, start=1):
        colour = step.frame.colour
        model = np.broadcast_to(colour.flat[0], colour.shape) if count == 1 else model
        require_alike(model, colour)
        yield step
    if insists and count < 2:
        raise DenoiseError(f"{TOO_FEW}, and it has {count}")


@dataclass(frozen=True)
class FrameJob:
    """What `restore` and `detect` share. Its three steps are apart, since a frame may need other files."""

    detection: Detection
    advise: bool
    reading: Reading

    def restoration(self) -> Restoration | None:
        return None

    def opened(self, item: Item, threads: int) -> OpenFiles:
        return OpenFiles(item, self.reading, threads)

    def write(self, files: OpenFiles, examiner: Examiner, frames: Iterable[Outcome], threads: int) -> None:
        raise NotImplementedError

    def commit(self, files: OpenFiles) -> Report:
        return files.commit()

    def settings(self, files: OpenFiles) -> Detection:
        return replace(self.detection, noises=()) if "mask" in files.others else self.detection

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        with self.opened(item, threads) as files:
            source, steps = files.source, files.steps()
            examiner = Examiner(self.settings(files), source, threads)
            if examiner.is_temporal:
                steps = _checked(steps, insists=bool(self.detection.temporal))
            takes = (Take(files, examiner, step) for step in steps)
            time = source.about.time if examiner.is_temporal else TimeAxis()
            progress = progress if source.length != UNKNOWN_LENGTH else lambda _: None
            frames = outcomes(takes, self.restoration(), time, source.length, threads, progress)
            # In a call of its own, so that the last frame is freed before the output is read back.
            with closing(frames):
                self.write(files, examiner, (raised(outcome) for _, outcome in frames), threads)
            return self.commit(files)


def raised(outcome: Outcome | DenoiseError) -> Outcome:
    if isinstance(outcome, DenoiseError):
        raise outcome
    return outcome
