"""Detection on the frames of one file, with what only a file knows: its nodata, its palette, its other
frames."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from itertools import chain, islice
from typing import Any

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.advice import account, as_flags
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import NODATA, Detection
from denoise_cli.detection.table import INFRARED_READERS
from denoise_cli.detection.weighing import Verdict
from denoise_cli.errors import DenoiseError, Kind, Notice
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.findings import Findings
from denoise_cli.image.planes import whole_pixels
from denoise_cli.jobs.job import Report
from denoise_cli.options import chooses
from denoise_cli.runtime.arrays import Array, equal_to

RARE_FRAMES = 0.1
"""What is seen in a smaller share of a stack's later frames earns no advice: some will be false alarms."""
MOST_FRAMES_TRIED = 5
"""Of a stack, for `any` to choose by, and for each kind of advice."""
FAR_LIKELIER = 1.0
"""In log odds. Frames of a stack that differ by less are taken to be alike."""
OPPOSITE = {"salt": "pepper", "pepper": "salt"}
MOSAIC = "it declares a Bayer mosaic, whose colours were treated as one picture; pass --bayer"


def _as_shown(options: Mapping[str, Any], frame: Frame) -> Mapping[str, Any]:
    """`only` is about how a picture looks, and some files store white as zero."""
    return {**options, "only": OPPOSITE[options["only"]]} if frame.inverted and "only" in options else options


class Examiner:
    def __init__(self, settings: Detection, source: ImageReader, threads: int) -> None:
        self._settings = settings
        self.doubts = [Notice(Kind.INPUT, MOSAIC)] * (source.about.is_mosaic and not settings.bayer)
        self._seen, self._frames_advised_on = Counter[str](), 0
        self._first_seen: tuple[str, ...] = ()
        self._first_shape: tuple[int, ...] = ()
        self._passed, self._trials = dict[str, Verdict](), dict[str, list[float]]()
        self.account: list[str] = []
        """What was seen in the first frame, and how sure that is."""
        self._is_single = source.length == 1
        if not self._is_single and chooses(settings):
            # Options that differed from frame to frame could not be given again.
            pitch = -(-source.length // MOST_FRAMES_TRIED) or 1
            self._choose(islice(source, 0, None, pitch), threads, source.length)

    def _choose(self, frames: Iterable[Frame], threads: int, length: int) -> None:
        if (first := next(frames := iter(frames), None)) is None:
            return
        scenes = (self._scene(frame, threads) for frame in chain([first], frames))
        settings, verdicts = pipeline.chosen(scenes, self.settings_for(first), length)
        chosen = _as_shown(settings.chosen or {}, first)
        self._settings = replace(settings, only=chosen.get("only", self._settings.only), chosen=chosen)
        self.account += account(
            None, [one._replace(options=_as_shown(one.options, first)) for one in verdicts]
        )

    def _scene(self, frame: Frame, threads: int) -> Scene:
        """For a trial: with nodata hidden, even if it is to be filled."""
        hidden = pipeline.protected_samples(frame.colour, self._settings, frame.protected)
        return Scene(frame.colour, hidden, threads, infrared=frame.possible_infrared)

    def _fills_nodata(self, frame: Frame) -> bool:
        missing = self._settings.missing
        if missing == NODATA and frame.nodata is None and frame.invalid is None:
            raise DenoiseError("it declares no nodata value; give --missing the number")
        if missing is None or isinstance(missing, str) or frame.nodata is None:
            return missing == NODATA
        return bool(equal_to(np.array(frame.nodata).astype(frame.colour.dtype), missing))

    def settings_for(self, frame: Frame) -> Detection:
        if frame.inverted and (only := self._settings.only):
            return replace(self._settings, only=OPPOSITE[only])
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
        if self._is_single and chooses(self._settings):
            self._choose([frame], threads, 1)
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
        if self._settings.chosen:
            report.facts["options"] = as_flags(self._settings.chosen)
        if found.description and found.description not in report.found:
            report.found.append(found.description)

    def _verdicts(self, frame: Frame, found: Findings, threads: int) -> list[Verdict]:
        """Once a damage has had its trials, the frames that are suspected of it share their outcome."""
        if not (suspicions := found.suspicions):
            return []
        tried = {name: priors for name, priors in self._trials.items() if len(priors) >= MOST_FRAMES_TRIED}
        # A frame that looks far worse than those in which nothing was found gets its own.
        settled = {
            name
            for name, priors in tried.items()
            if name in self._passed or suspicions.odds[name] < max(priors) + FAR_LIKELIER
        }
        odds = {name: -math.inf if name in settled else odds for name, odds in suspicions.odds.items()}
        unsettled = found._replace(suspicions=suspicions._replace(odds=odds))
        verdicts = pipeline.tried(self._scene(frame, threads), unsettled, self.settings_for(frame))
        for verdict in verdicts:
            self._trials.setdefault(verdict.seen, []).append(verdict.prior)
        known = (verdict for name, verdict in self._passed.items() if name in settled)
        return [
            *(verdict._replace(options=_as_shown(verdict.options, frame)) for verdict in verdicts),
            *(
                verdict
                for verdict in known
                if suspicions.odds[verdict.seen] > min(verdict.prior - FAR_LIKELIER, 0)
            ),
        ]

    def look_further(self, frame: Frame, found: Findings, threads: int) -> None:
        """Note what is left in a frame."""
        verdicts = self._verdicts(frame, found, threads)
        passed = {verdict.seen: verdict for verdict in verdicts if verdict.passes}
        self._passed |= {name: verdict for name, verdict in passed.items() if name not in self._passed}
        seen = (*found.seen, *passed)
        if not self._frames_advised_on:
            seen = self._first_seen = seen + pipeline.unused_infrared(frame.possible_infrared, self._settings)
            self._first_shape = frame.colour.shape
            self.account += account(found.suspicions, verdicts)
        elif self._first_shape[2] == 3 and frame.colour.shape == (*self._first_shape[:2], 1):
            seen += pipeline.unused_infrared(frame.colour, self._settings)
        self._seen.update(seen)
        self._frames_advised_on += 1

    def advice(self) -> list[Notice]:
        often = (name for name, count in self._seen.items() if count > RARE_FRAMES * self._frames_advised_on)
        seen = {*self._first_seen, *often}
        verdicts = [verdict for name, verdict in self._passed.items() if name in seen]
        texts = pipeline.advice(seen, verdicts, self._settings)
        return [Notice(Kind.ADVICE, text) for text in texts]
