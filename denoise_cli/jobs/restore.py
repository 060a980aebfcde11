"""Restoring one file."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field, fields
from itertools import chain
from typing import Any

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import Kind, Notice
from denoise_cli.files.csv_output import csv_bytes
from denoise_cli.files.frame import Frame
from denoise_cli.image.levels import Range, infer_range
from denoise_cli.image.metrics import decibels, psnr, squared_error
from denoise_cli.jobs.detect import advice, frame_mask, worth_a_second_look
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, Step, stack_range
from denoise_cli.options import choose_restoration
from denoise_cli.pipeline import Result
from denoise_cli.restoration.history import Iteration
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

SMALL_FRAME = 1 << 21
SUMMED = ("iterations", "objective", "function_evaluations", "gradient_evaluations", "restarts")
LOG_COLUMNS = [*(column.name for column in fields(Iteration)), "frame"]


@dataclass
class _Totals:
    """Over the frames of a file."""

    facts: dict[str, Any] = field(default_factory=dict)
    noisy: int = 0
    samples: int = 0
    squared_error: float = 0.0

    def add(self, result: Result) -> None:
        self.noisy += int(np.count_nonzero(result.mask))
        self.samples += result.mask.size
        self.facts |= {"solver": result.solver, "model": result.model}
        self.facts |= {key: self.facts.get(key, 0) + getattr(result, key) for key in SUMMED}
        if self.facts.get("converged", True) and (result.history or "stop_reason" not in self.facts):
            self.facts |= {"converged": result.converged, "stop_reason": result.stop_reason}


@dataclass(frozen=True)
class Restore:
    detection: Detection
    choices: dict[str, Any]
    """Arguments of choose_restoration. They travel to a worker where a user's function could not."""
    advise: bool
    keep_history: bool
    max_pixels: int

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        began, totals, options = time.perf_counter(), _Totals(), choose_restoration(**self.choices)
        with OpenFiles(item, self.max_pixels, threads) as files:
            report, length = files.report, files.source.length
            scale = Range(*self.detection.range) if self.detection.range else None
            if "reference" in item.reads:
                scale = scale or stack_range(files.others["reference"])
            for number, (frame, reference, result) in enumerate(
                self._restored(files, options, threads, progress)
            ):
                stored = files.add_output(frame, result.image, is_repair=True).colour
                files.add_mask(result.mask)
                totals.add(result)
                report.histories.append(result.history)
                if reference is not None:
                    scale = scale or infer_range(reference)
                    totals.squared_error += squared_error(reference, stored)
                if number == 0:
                    self._look_at_first_frame(files, frame, result, reference)

            report.facts = {"noisy": totals.noisy, "density": totals.noisy / totals.samples, "frames": length}
            report.facts |= totals.facts
            if scale and "reference" in item.reads:
                report.facts["psnr"] = decibels(totals.squared_error / totals.samples, scale.span)
            if not totals.facts["converged"]:
                report.warn(Notice(Kind.CONVERGENCE, f"not converged: {totals.facts['stop_reason']}"))
            if "log" in item.writes:
                lines = (
                    vars(line) | {"frame": n}
                    for n, history in enumerate(report.histories)
                    for line in history
                )
                files.tables["log"].write(csv_bytes(LOG_COLUMNS, lines))
            if not self.keep_history:
                report.histories.clear()
            files.commit(changed=bool(totals.noisy))
        report.facts["seconds"] = time.perf_counter() - began
        return report

    def _restored(
        self, files: OpenFiles, options: Restoration, threads: int, progress: Progress
    ) -> Iterator[tuple[Frame, Array | None, Result]]:
        """Small frames go one to a thread. Large ones go one at a time, and their tiles share the threads."""
        steps, length = files.steps(), files.source.length
        first = next(steps)
        side_by_side = length > 1 and first.frame.colour.size <= SMALL_FRAME
        inner, done = 1 if side_by_side else threads, 0

        def tile_done(parts_done: int, parts: int) -> None:
            progress((done + parts_done / parts) / length)

        def work(step: Step) -> tuple[Frame, Array | None, Result]:
            frame, reference = step.frame, step.beside.get("reference")
            mask = frame_mask(frame, self.detection, inner, step.beside.get("mask"))
            each_tile = None if side_by_side else tile_done
            result = pipeline.restore(
                frame.colour,
                self.detection,
                options,
                mask=mask,
                protected=frame.protected,
                reference=reference,
                jobs=inner,
                progress=each_tile,
            )
            return frame, reference, result

        for restored in ordered_map(work, chain([first], steps), threads if side_by_side else 1):
            yield restored
            done += 1
            progress(done / length)

    def _look_at_first_frame(
        self, files: OpenFiles, frame: Frame, result: Result, reference: Array | None
    ) -> None:
        lossy = files.source.lossy
        if (
            self.advise
            and "mask" not in files.others
            and worth_a_second_look(self.detection, result.mask, lossy)
        ):
            files.report.warn(*advice(result.image, lossy))
        if writer := files.images.get("preview"):
            scale = pipeline.restoring_range(
                frame.colour,
                pipeline.unknown_samples(frame.colour, result.mask, frame.protected),
                self.detection,
            )
            writer.add(Frame(_preview(frame, result, reference, scale)))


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
