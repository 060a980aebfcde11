"""Finding the noise in one file."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from denoise_cli import pipeline
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.frames import FrameJob, Outcome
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
class Detect(FrameJob):
    def write(self, files: OpenFiles, examiner: Examiner, frames: Iterable[Outcome], threads: int) -> None:
        tally, count = Tally(), 0
        for outcome in frames:
            count += 1
            examiner.note(outcome.parts[0].found, files.report)
            files.add_mask(mask := outcome.mask)
            tally.add(mask, outcome.step.beside.get("truth"))
            if self.advise:
                examiner.look_further(outcome.parts[0].step.frame, outcome.parts[0].found, threads)
        files.report.warn(*examiner.advice())
        files.report.facts |= tally.facts() | {"frames": count}
