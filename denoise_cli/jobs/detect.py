"""Finding the noise in one file."""

from dataclasses import dataclass, replace

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.advice import other_noise
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import DETECTORS
from denoise_cli.errors import Kind, Notice
from denoise_cli.files.frame import Frame
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles
from denoise_cli.runtime.arrays import Array

LITTLE_NOISE = 0.02
ADVICE = {
    "random": "it has impulses that are not black or white; try --noise random",
    "outliers": "it has hot or dead pixels that are not black or white; try --noise outliers",
    "total": "every sample is black or white at random, so no picture is left to restore",
}
SMEARED = "JPEG compression has smeared its impulses; try --noise random"


def frame_mask(frame: Frame, options: Detection, threads: int, given: Array | None = None) -> Array:
    """Detected or given, and never at a protected sample. With a palette, a pixel is right or wrong whole."""
    if given is not None:
        mask = pipeline.fitted_mask(given, frame.colour)
    else:
        if frame.inverted and options.only:
            options = replace(options, only="pepper" if options.only == "salt" else "salt")
        mask = pipeline.detect(frame.colour, options, threads, frame.protected)
    if frame.indices is not None:
        mask = np.repeat(mask.any(axis=2, keepdims=True), mask.shape[2], axis=2)
    return mask if frame.protected is None else mask & ~frame.protected


def worth_a_second_look(options: Detection, mask: Array, lossy: bool) -> bool:
    plain = DETECTORS[options.noises[0]].leaves_other_noise and not (options.only or options.bayer)
    return plain and (lossy or int(np.count_nonzero(mask)) < LITTLE_NOISE * mask.size)


def advice(image: Array, lossy: bool) -> list[Notice]:
    noise = other_noise(image, smeared=lossy)
    return [] if noise is None else [Notice(Kind.ADVICE, SMEARED if lossy else ADVICE[noise])]


@dataclass(frozen=True)
class Detect:
    options: Detection
    advise: bool
    max_pixels: int

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        flagged = true = both = samples = 0
        with OpenFiles(item, self.max_pixels, threads) as files:
            for number, (frame, beside) in enumerate(files.steps(), start=1):
                mask = frame_mask(frame, self.options, threads)
                files.add_mask(mask)
                flagged, samples = flagged + int(np.count_nonzero(mask)), samples + mask.size
                if "truth" in beside:
                    truth = pipeline.fitted_mask(beside["truth"], frame.colour)
                    true, both = (
                        true + int(np.count_nonzero(truth)),
                        both + int(np.count_nonzero(truth & mask)),
                    )
                if (
                    self.advise
                    and number == 1
                    and worth_a_second_look(self.options, mask, files.source.lossy)
                ):
                    files.report.warn(*advice(frame.colour, files.source.lossy))
                progress(number / files.source.length)
            files.report.facts = {
                "noisy": flagged,
                "density": flagged / samples,
                "frames": files.source.length,
            }
            if "truth" in item.reads:
                files.report.facts |= {
                    "precision": both / flagged if flagged else 1.0,
                    "recall": both / true if true else 1.0,
                }
            return files.commit()
