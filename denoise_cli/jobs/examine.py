"""Detection on the frames of one file, with what only a file knows: its nodata, its palette, its other
frames."""

from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import NODATA, Detection
from denoise_cli.detection.table import INFRARED_READERS
from denoise_cli.errors import DenoiseError, Kind, Notice
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.findings import Findings
from denoise_cli.image.planes import whole_pixels
from denoise_cli.jobs.job import Report
from denoise_cli.runtime.arrays import Array, equal_to

RARE_FRAMES = 0.1
"""What is seen in a smaller share of a stack's later frames earns no advice: some will be false alarms."""
MOSAIC = "it declares a Bayer mosaic, whose colours were treated as one picture; pass --bayer"


class Examiner:
    def __init__(self, settings: Detection, source: ImageReader) -> None:
        self._settings = settings
        self.doubts = [Notice(Kind.INPUT, MOSAIC)] * (source.about.is_mosaic and not settings.bayer)
        self._seen, self._frames_advised_on = Counter[str](), 0
        self._first_seen: tuple[str, ...] = ()
        self._first_shape: tuple[int, ...] = ()

    def _fills_nodata(self, frame: Frame) -> bool:
        missing = self._settings.missing
        if missing == NODATA and frame.nodata is None and frame.invalid is None:
            raise DenoiseError("it declares no nodata value; give --missing the number")
        if missing is None or isinstance(missing, str) or frame.nodata is None:
            return missing == NODATA
        return bool(equal_to(np.array(frame.nodata).astype(frame.colour.dtype), missing))

    def settings_for(self, frame: Frame) -> Detection:
        if frame.inverted and (only := self._settings.only):
            return replace(self._settings, only="pepper" if only == "salt" else "salt")
        return self._settings

    def protected(self, frame: Frame) -> Array | None:
        declared = replace(frame, nodata=None).protected if self._fills_nodata(frame) else frame.protected
        return pipeline.protected_samples(frame.colour, self._settings, declared)

    def examine(
        self,
        frame: Frame,
        threads: int,
        progress: Callable[[int, int], None],
        beside: Mapping[str, Array],
        *,
        to_palette: bool = False,
    ) -> Findings:
        infrared, gaps = beside.get("infrared", frame.possible_infrared), frame.without_reading
        scene, settings = (
            Scene(frame.colour, self.protected(frame), threads, progress, infrared),
            self.settings_for(frame),
        )
        if frame.is_thumbnail and infrared is None:
            settings = replace(settings, noises=tuple(set(settings.noises) - set(INFRARED_READERS)))
        missing = (
            np.broadcast_to(gaps, frame.colour.shape).copy()
            if gaps is not None and self._fills_nodata(frame)
            else None
        )
        found = pipeline.detect(scene, settings, given=beside.get("mask"), missing=missing)
        if frame.indices is None and not to_palette:
            return found
        return found._replace(mask=whole_pixels(found.mask, scene.ignored))

    def note(self, found: Findings, report: Report) -> None:
        """Add a frame's kinds of noise to those of its file."""
        report.warn(*self.doubts)
        kinds = ",".join(filter(None, [report.facts.get("noise"), found.noise])).split(",")
        report.facts["noise"] = ",".join(dict.fromkeys(kinds)) or None
        if found.description and found.description not in report.found:
            report.found.append(found.description)

    def look_further(self, frame: Frame, found: Findings) -> None:
        """Note what is left in a frame."""
        seen = found.seen
        if not self._frames_advised_on:
            seen = self._first_seen = seen + pipeline.unused_infrared(frame.possible_infrared, self._settings)
            self._first_shape = frame.colour.shape
        elif self._first_shape[2] == 3 and frame.colour.shape == (*self._first_shape[:2], 1):
            seen += pipeline.unused_infrared(frame.colour, self._settings)
        self._seen.update(seen)
        self._frames_advised_on += 1

    def advice(self) -> list[Notice]:
        often = (name for name, count in self._seen.items() if count > RARE_FRAMES * self._frames_advised_on)
        texts = pipeline.advice({*self._first_seen, *often}, self._settings)
        return [Notice(Kind.ADVICE, text) for text in texts]
