"""Finding the noise in one file."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.settings import Detection
from denoise_cli.files.formats import Reading
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles
from denoise_cli.runtime.arrays import Array


class Tally:
    """Counts over a file's masks, and over the true ones if they are known."""

    def __init__(self) -> None:
        self._flagged = self._samples = self._both = 0
        self._true: int | None = None

    def add(self, mask: Array, truth: Array | None) -> None:
        self._flagged += int(np.count_nonzero(mask))
        self._samples += mask.size
        if truth is not None:
            truth = pipeline.fitted_mask(truth, mask)
            self._true = (self._true or 0) + int(np.count_nonzero(truth))
            self._both += int(np.count_nonzero(truth & mask))

    def facts(self) -> dict[str, float]:
        facts = {"noisy": self._flagged, "density": self._flagged / self._samples}
        if self._true is not None:
            facts["precision"] = self._both / self._flagged if self._flagged else 1.0
            facts["recall"] = self._both / self._true if self._true else 1.0
        return facts


@dataclass(frozen=True)
class Detect:
    options: Detection
    advise: bool
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        with OpenFiles(item, self.reading, threads) as files:
            examiner, length, tally = (
                Examiner(self.options, files.source, threads),
                files.source.length,
                Tally(),
            )

            def advance(frames_done: int, parts_done: int, parts: int) -> None:
                progress((frames_done + parts_done / parts) / length)

            for number, (frame, beside) in enumerate(files.steps()):
                found = examiner.examine(frame, threads, partial(advance, number), beside)
                examiner.note(found, files.report)
                files.add_mask(found.mask)
                tally.add(found.mask, beside.get("truth"))
                if self.advise:
                    examiner.look_further(frame, found, threads)
                advance(number, 1, 1)
            files.report.warn(*examiner.advice())
            files.report.facts |= tally.facts() | {"frames": length}
            return files.commit()
