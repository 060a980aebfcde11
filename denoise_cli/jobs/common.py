"""One map of the samples that are bad in most frames of some files."""

from contextlib import nullcontext
from dataclasses import dataclass

from denoise_cli import pipeline
from denoise_cli.detection.common import Accumulator
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import DenoiseError, FileError, Kind, Notice
from denoise_cli.files.formats import Reading
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.metrics import described
from denoise_cli.jobs.detect import Tally
from denoise_cli.jobs.examine import Examiner
from denoise_cli.jobs.job import Item, Progress, Report
from denoise_cli.jobs.open_files import OpenFiles, Step

FEWEST_FRAMES = 3


@dataclass(frozen=True)
class DetectCommon:
    options: Detection
    reading: Reading

    def __call__(self, item: Item, threads: int, progress: Progress) -> Report:
        with OpenFiles(item, self.reading, threads, frames_out=1) as files:
            first, beside, _ = next(files.steps())
            shape, paths = first.colour.shape, (item.source, *item.companions)
            total = Accumulator(shape, self.options)
            for done, path in enumerate(paths):
                with nullcontext(files.source) if not done else ImageReader(path, self.reading) as reader:
                    examiner = Examiner(self.options, reader, threads)
                    for number, frame in enumerate(reader, start=1):
                        if frame.colour.shape != shape:
                            this, that = described(frame.colour.shape), described(shape)
                            raise FileError(path, f"it is {this}, but the first frame is {that}")
                        found = examiner.examine(Step(frame, {}), threads, lambda *_: None)
                        total.add(Scene(frame.colour, examiner.protected(frame)), found.mask)
                        examiner.note(found, files.report)
                        progress((done + number / reader.length) / len(paths))
            if sensors := files.source.about.sensors:
                text = (
                    f"its {len(sensors)} extensions were taken as frames of one sensor; "
                    f"if they are different chips, make a map for each, as with --dataset {sensors[0]}"
                )
                files.report.warn(Notice(Kind.INPUT, text))
            if total.frames < FEWEST_FRAMES:
                raise DenoiseError(
                    f"--common needs at least {FEWEST_FRAMES} frames, and there are {total.frames}"
                )
            steady, settings = total.steady()
            faint = pipeline.detect(Scene(steady, jobs=threads), settings)
            mask, tally = total.mask(faint.mask), Tally()
            examiner.note(faint, files.report)
            if not mask.any():
                files.report.facts["noise"], files.report.found = None, []
            files.add_mask(mask)
            tally.add(mask, beside.get("truth"))
            files.report.facts |= tally.facts() | {"frames": total.frames}
            return files.commit()
