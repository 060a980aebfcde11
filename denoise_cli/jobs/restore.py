"""Restoring one file."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import partial
from itertools import chain
from typing import Any

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import Kind, Notice
from denoise_cli.files.csv_output import csv_bytes
from denoise_cli.files.formats import Reading
from denoise_cli.files.frame import Frame
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range, infer_range
from denoise_cli.image.metrics import decibels, psnr, squared_error
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, Step, stack_range
from denoise_cli.options import choose_restoration
from denoise_cli.pipeline import Result
from denoise_cli.restoration.history import Iteration
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

SMALL_FRAME = 1 << 21
SLOW_DETECTION = 0.6
"""The share of the time that a detector takes, if it is slow enough to report progress."""
SUMMED = ("iterations", "objective", "function_evaluations", "gradient_evaluations", "restarts")
LOG_COLUMNS = [*(column.name for column in fields(Iteration)), "frame"]


class _Totals:
    """Over the frames of a file."""

    def __init__(self, options: Restoration) -> None:
        self.facts: dict[str, Any] = {"solver": options.solver.name, "model": options.model.name}
        self.facts |= dict.fromkeys(SUMMED, 0) | {"converged": True, "stop_reason": pipeline.NO_NOISE}
        self.noisy, self.samples, self.squared_error = 0, 0, 0.0

    def add(self, result: Result) -> None:
        self.noisy += int(np.count_nonzero(result.mask))
        self.samples += result.mask.size
        self.facts |= {key: self.facts[key] + getattr(result, key) for key in SUMMED}
        if self.facts["converged"] and result.history:
            self.facts |= {"converged": result.converged, "stop_reason": result.stop_reason}


@dataclass(frozen=True)
class Restore:
    detection: Detection
    choices: dict[str, Any]
    """Arguments of choose_restoration. They travel to a worker where a user's function could not."""
    advise: bool
    histories_kept: float
    """For how many frames the report holds the iterations."""
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        began = time.perf_counter()
        with OpenFiles(item, self.reading, threads, passes_on=True) as files:
            # In a call of its own, so that the last frame is freed before the output is read back.
            self._write_frames(files, threads, progress)
            # A cluster keeps the report as it stands before the commit, so it must be whole by then.
            files.report.facts["seconds"] = time.perf_counter() - began
            report = files.commit(changed=bool(files.report.facts["noisy"]))
        report.facts["seconds"] = time.perf_counter() - began
        return report

    def _write_frames(self, files: OpenFiles, threads: int, progress: Progress) -> None:
        options = choose_restoration(**self.choices)
        totals = _Totals(options)
        report, length = files.report, files.source.length
        scale = Range(*self.detection.range) if self.detection.range else None
        if "reference" in files.others:
            scale = scale or stack_range(files.others["reference"])
        settings = replace(self.detection, noises=()) if "mask" in files.others else self.detection
        examiner = Examiner(settings, files.source, threads)
        for number, (step, found, result) in enumerate(
            self._restored(files, examiner, options, threads, progress)
        ):
            frame, reference = step.frame, step.beside.get("reference")
            examiner.note(found, report)
            stored = files.add_output(
                frame,
                result.image,
                result.mask,
                self.detection.reserved,
                to_palette=files.keeps_to_palette(frame),
            )
            files.add_mask(result.mask)
            totals.add(result)
            if number < self.histories_kept:
                report.histories.append(result.history)
            if log := files.plain.get("log"):
                lines = (vars(line) | {"frame": number} for line in result.history)
                log.write(csv_bytes(LOG_COLUMNS, lines, heading=not number))
            if reference is not None:
                scale = scale or infer_range(reference)
                totals.squared_error += squared_error(reference, stored)
            if self.advise:
                examiner.look_further(frame, found, threads)
            if number == 0:
                self._look_at_first_frame(files, examiner, step, result)

        report.facts |= {
            "noise": report.facts.get("noise"),
            "noisy": totals.noisy,
            "density": totals.noisy / max(totals.samples, 1),
            "frames": length,
        }
        report.facts |= totals.facts
        if scale and length and "reference" in files.others:
            report.facts["psnr"] = decibels(totals.squared_error / totals.samples, scale.span)
        report.warn(*examiner.advice())
        report.account = examiner.account
        if not totals.facts["converged"]:
            report.warn(Notice(Kind.CONVERGENCE, f"not converged: {totals.facts['stop_reason']}"))

    def _restored(
        self, files: OpenFiles, examiner: Examiner, options: Restoration, threads: int, progress: Progress
    ) -> Iterator[tuple[Step, Findings, Result]]:
        """Small frames go one to a thread. Large ones go one at a time, and their tiles share the threads."""
        steps, length = files.steps(), files.source.length
        if not (first := next(steps, None)):
            return
        side_by_side = length > 1 and first.frame.colour.size <= SMALL_FRAME
        inner, done = 1 if side_by_side else threads, 0

        def advance(start: float, stop: float, parts_done: int, parts: int) -> None:
            if not side_by_side:
                progress((done + start + (stop - start) * parts_done / parts) / length)

        def work(step: Step) -> tuple[Step, Findings, Result]:
            frame = step.frame
            found = examiner.examine(
                frame,
                inner,
                partial(advance, 0, SLOW_DETECTION),
                step.beside,
                to_palette=files.keeps_to_palette(frame),
            )
            result = pipeline.restore(
                frame.colour,
                found,
                examiner.settings_for(frame),
                options,
                protected=examiner.protected(frame),
                reference=step.beside.get("reference"),
                jobs=inner,
                progress=partial(advance, SLOW_DETECTION if found.anchor else 0, 1),
            )
            # The targets are as large as the picture, and the encoder needs that room.
            return step, found._replace(anchor=None), result

        for restored in ordered_map(work, chain([first], steps), threads if side_by_side else 1):
            yield restored
            done += 1
            progress(done / length)

    def _look_at_first_frame(self, files: OpenFiles, examiner: Examiner, step: Step, result: Result) -> None:
        frame = step.frame
        if "mask" in step.beside and (doubt := pipeline.doubt_about_mask(step.beside["mask"])):
            files.report.warn(Notice(Kind.LOSS, doubt))
        if writer := files.images.get("preview"):
            unknown = pipeline.unknown_samples(frame.colour, result.mask, examiner.protected(frame))
            scale = pipeline.restoring_scale(frame.colour, unknown, self.detection).linear
            writer.add(Frame(_preview(frame, result, step.beside.get("reference"), scale)))


def _preview(frame: Frame, result: Result, reference: Array | None, scale: Range) -> Array:
    from denoise_cli.jobs.preview import shown, side_by_side

    def panel(label: str, pixels: Array) -> tuple[str, Array]:
        if reference is not None and pixels is not reference:
            label += f", {psnr(reference, pixels):.2f} dB"
        picture = shown(pixels, scale)
        return label, ~picture if frame.inverted or frame.space == "cmyk" else picture

    panels = [
        panel("input", frame.colour),
        (f"mask, {result.mask.mean():.2%} flagged", shown(result.mask, Range(0, 1))),
        panel("result", result.image),
    ]
    return side_by_side(panels if reference is None else [*panels, panel("reference", reference)])
