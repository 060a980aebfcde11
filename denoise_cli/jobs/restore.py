"""Restoring one file."""

import time
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from denoise_cli import pipeline
from denoise_cli.errors import Kind, Notice
from denoise_cli.files.csv_output import csv_bytes
from denoise_cli.files.frame import Frame
from denoise_cli.image.levels import Range, infer_range
from denoise_cli.image.metrics import decibels, psnr, squared_error
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.frames import FrameJob, Outcome, PartOutcome
from denoise_cli.jobs.job import Item, Report
from denoise_cli.jobs.open_files import OpenFiles, Step, stack_range
from denoise_cli.options import choose_restoration
from denoise_cli.pipeline import Result
from denoise_cli.restoration.history import Iteration
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array

SUMMED = ("iterations", "objective", "function_evaluations", "gradient_evaluations", "restarts")
LOG_COLUMNS = [*(column.name for column in fields(Iteration)), "frame"]


class _Totals:
    """Over the frames of a file."""

    def __init__(self, options: Restoration) -> None:
        self.facts: dict[str, Any] = {"solver": options.solver.name, "model": options.model.name}
        self.facts |= dict.fromkeys(SUMMED, 0) | {"converged": True, "stop_reason": pipeline.NO_NOISE}
        self.noisy, self.samples, self.compared, self.squared_error = 0, 0, 0, 0.0

    def add(self, result: Result) -> None:
        self.noisy += int(np.count_nonzero(result.mask))
        self.samples += result.mask.size
        self.facts |= {key: self.facts[key] + getattr(result, key) for key in SUMMED}
        if self.facts["converged"] and result.history:
            self.facts |= {"converged": result.converged, "stop_reason": result.stop_reason}


@dataclass(frozen=True)
class Restore(FrameJob):
    choices: dict[str, Any]
    """Arguments of choose_restoration. They travel to a worker where a user's function could not."""
    histories_kept: float
    """For how many frames the report holds the iterations."""

    def restoration(self) -> Restoration:
        return choose_restoration(**self.choices)

    def opened(self, item: Item, threads: int) -> OpenFiles:
        return OpenFiles(item, self.reading, threads, passes_on=bool(item.writes))

    def commit(self, files: OpenFiles) -> Report:
        # A cluster keeps the report as it stands before the commit, so it must be whole by then.
        files.report.facts["seconds"] = time.perf_counter() - files.began
        report = files.commit(changed=bool(files.report.facts["noisy"]))
        report.facts["seconds"] = time.perf_counter() - files.began
        return report

    def write(self, files: OpenFiles, examiner: Examiner, frames: Iterable[Outcome], threads: int) -> None:
        totals, report, length = _Totals(self.restoration()), files.report, 0
        scale = Range(*self.detection.range) if self.detection.range else None
        if "reference" in files.others:
            scale = scale or stack_range(files.others["reference"])
        for number, outcome in enumerate(frames):
            (frame, beside, _), length = outcome.step, number + 1
            image, mask, reference = outcome.joined(_image), outcome.mask, beside.get("reference")
            if frame.chroma is not None:
                frame = replace(frame, chroma=outcome.joined(_image, chroma=True))
            to_palette = files.keeps_to_palette(frame)
            stored = files.add_output(frame, image, mask, self.detection.reserved, to_palette=to_palette)
            files.add_mask(mask)
            for _, found, result in outcome.parts:
                assert result
                examiner.note(found, report)
                totals.add(result)
                if log := files.plain.get("log"):
                    lines = (vars(line) | {"frame": number} for line in result.history)
                    log.write(csv_bytes(LOG_COLUMNS, lines, heading=totals.samples == result.mask.size))
                if len(report.histories) == number < self.histories_kept:
                    report.histories.append(result.history)
            if reference is not None:
                scale = scale or infer_range(reference)
                totals.squared_error += squared_error(reference, stored)
                totals.compared += reference.size
            if self.advise:
                examiner.look_further(outcome.parts[0].step.frame, outcome.parts[0].found, threads)
                examiner.look_for_motion(image, is_repaired=bool(totals.noisy))
            if number == 0:
                self._look_at_first_frame(files, examiner, outcome.step, image, mask)

        report.facts |= {
            "noise": report.facts.get("noise"),
            "noisy": totals.noisy,
            "density": totals.noisy / max(totals.samples, 1),
            "frames": length,
        }
        report.facts |= totals.facts
        if scale and length and "reference" in files.others:
            report.facts["psnr"] = decibels(totals.squared_error / totals.compared, scale.span)
        report.warn(*examiner.advice())
        report.account = examiner.account
        if not totals.facts["converged"]:
            report.warn(Notice(Kind.CONVERGENCE, f"not converged: {totals.facts['stop_reason']}"))

    def _look_at_first_frame(
        self, files: OpenFiles, examiner: Examiner, step: Step, image: Array, mask: Array
    ) -> None:
        frame = step.frame
        if "mask" in step.beside and (doubt := pipeline.doubt_about_mask(step.beside["mask"])):
            files.report.warn(Notice(Kind.LOSS, doubt))
        if writer := files.images.get("preview"):
            unknown = pipeline.unknown_samples(frame.colour, mask, examiner.protected(frame))
            scale = pipeline.restoring_scale(frame.colour, unknown, self.detection).linear
            writer.add(Frame(_preview(frame, image, mask, step.beside.get("reference"), scale)))


def _image(part: PartOutcome) -> Array:
    assert part.result
    return part.result.image


def _preview(frame: Frame, image: Array, mask: Array, reference: Array | None, scale: Range) -> Array:
    from denoise_cli.jobs.preview import shown, side_by_side

    def panel(label: str, pixels: Array) -> tuple[str, Array]:
        if reference is not None and pixels is not reference:
            label += f", {psnr(reference, pixels):.2f} dB"
        picture = shown(pixels, scale)
        return label, ~picture if frame.inverted or frame.space == "cmyk" else picture

    panels = [
        panel("input", frame.colour),
        (f"mask, {mask.mean():.2%} flagged", shown(mask, Range(0, 1))),
        panel("result", image),
    ]
    return side_by_side(panels if reference is None else [*panels, panel("reference", reference)])
