"""Comparing one file with its reference."""

import math
from dataclasses import dataclass

from denoise_cli.errors import DenoiseError
from denoise_cli.files.formats import Reading
from denoise_cli.image.metrics import decibels, peak_of, squared_error, ssim
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, stack_range


@dataclass(frozen=True)
class Score:
    peak: float | None
    with_ssim: bool
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        error = similarity = samples = 0.0
        with OpenFiles(item, self.reading, threads) as files:
            whole_stack = None if self.peak else stack_range(files.others["reference"])
            peak = whole_stack.span if whole_stack else self.peak
            for number, (frame, beside, _) in enumerate(files.steps(), start=1):
                reference = beside["reference"]
                peak = peak_of(reference, peak)
                error, samples = error + squared_error(reference, frame.colour), samples + reference.size
                if self.with_ssim:
                    similarity += reference.size * ssim(reference, frame.colour, peak=peak)
                progress(number / files.source.length)
        if not math.isfinite(error):
            raise DenoiseError("it differs from the reference by NaN or infinite samples, so it has no PSNR")
        facts = {
            "psnr": decibels(error / samples, peak or 1),
            "identical": error == 0,
            "mse": error / samples,
            "ssim": similarity / samples if self.with_ssim else None,
            "peak": peak,
        }
        return Report(facts)
