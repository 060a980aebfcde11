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
from denoise_cli.detection.table import INFRARED_READERS, is_on_film
from denoise_cli.detection.weighing import Verdict
from denoise_cli.errors import DenoiseError, Kind, Notice
from denoise_cli.files.formats import FORMATS
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.image.findings import Findings
from denoise_cli.image.planes import whole_pixels
from denoise_cli.image.time_axis import Around
from denoise_cli.jobs.job import Report
from denoise_cli.jobs.open_files import Step
from denoise_cli.jobs.parts import parts_of
from denoise_cli.options import chooses
from denoise_cli.runtime.arrays import Array, equal_to

RARE_FRAMES = 0.1
"""What is seen in a smaller share of a stack's later frames earns no advice: some will be false alarms."""
MOST_FRAMES_TRIED = 5
"""Of a stack, for `any` to choose by, and for each kind of advice."""
PAIRS_TRIED = 3
"""Of frames, to tell whether a stack is a sequence in time."""
FAR_LIKELIER = 1.0
"""In log odds. Frames of a stack that differ by less are taken to be alike."""
OPPOSITE = {"salt": "pepper", "pepper": "salt"}
MOSAIC = "it declares a Bayer mosaic, whose colours were treated as one picture; pass --bayer"


def _as_shown(options: Mapping[str, Any], frame: Frame) -> Mapping[str, Any]:
    """`only` is about how a picture looks, and some files store white as zero."""
    return {**options, "only": OPPOSITE[options["only"]]} if frame.inverted and "only" in options else options


class Examiner:
    def __init__(self, settings: Detection, source: ImageReader, threads: int) -> None:
        self.settings = settings
        self.doubts = [Notice(Kind.INPUT, MOSAIC)] * (source.about.is_mosaic and not settings.bayer)
        self._seen, self._frames_advised_on = Counter[str](), 0
        self._first_seen: tuple[str, ...] = ()
        self._first_shape: tuple[int, ...] = ()
        self._passed, self._trials = dict[str, Verdict](), dict[str, list[float]]()
        self.account: list[str] = []
        """What was seen in the first frame, and how sure that is."""
        self._is_single, self._time = source.length == 1, source.about.time
        self._earlier: Array | None = None
        self._looks_at_motion = source.length > 1 and not FORMATS[source.format].is_document
        self._frames_seen, self._follows = 0, list[bool]()
        if not self._is_single and chooses(settings):
            # Options that differed from frame to frame could not be given again.
            frames, length = source.preview()
            pitch = -(-length // MOST_FRAMES_TRIED) or 1
            runs = self._time.windows(frames, 2 * (self._looks_at_motion and settings.temporal is not False))
            self.choose(islice(runs, 0, None, pitch), threads, source.length)
        if source.is_video and self.settings.temporal is None:
            self.settings = replace(self.settings, temporal=True)

    @property
    def is_temporal(self) -> bool:
        return bool(self.settings.temporal)

    def choose(self, runs: Iterable[Around[Frame]], threads: int, length: int) -> None:
        """Puts other detectors in the place of `any`."""
        if (first_run := next(runs := iter(runs), None)) is None:
            return
        first = first_run.own
        scenes = (self._scene_among(run, threads) for run in chain([first_run], runs))
        settings, verdicts = pipeline.chosen(scenes, self.settings_for(first), length)
        chosen = _as_shown(settings.chosen or {}, first)
        self.settings = replace(settings, only=chosen.get("only", self.settings.only), chosen=chosen)
        self.account += account(
            None, [one._replace(options=_as_shown(one.options, first)) for one in verdicts]
        )

    def _scene(self, frame: Frame, threads: int) -> Scene:
        """For a trial: with nodata hidden, even if it is to be filled."""
        hidden = pipeline.protected_samples(frame.colour, self.settings, frame.protected)
        return Scene(frame.colour, hidden, threads, infrared=frame.possible_infrared)

    def _scene_among(self, run: Around[Frame], threads: int) -> Scene:
        own, *sides = (
            [parts_of(Step(frame, {}))[0].frame for frame in side]
            for side in ([run.own], run.before, run.after)
        )
        return pipeline.among(
            self._scene(own[0], threads), *([frame.colour for frame in side] for side in sides)
        )

    def _fills_nodata(self, frame: Frame) -> bool:
        missing = self.settings.missing
        if missing == NODATA and frame.nodata is None and frame.invalid is None:
            raise DenoiseError("it declares no nodata value; give --missing the number")
        if missing is None or isinstance(missing, str) or frame.nodata is None:
            return missing == NODATA
        return bool(equal_to(np.array(frame.nodata).astype(frame.colour.dtype), missing))

    def settings_for(self, frame: Frame, *, is_chroma: bool = False) -> Detection:
        if is_chroma:
            noises = tuple(name for name in self.settings.noises if not is_on_film(name))
            return replace(self.settings, noises=noises, only=None)
        if frame.inverted and (only := self.settings.only):
            return replace(self.settings, only=OPPOSITE[only])
        return self.settings

    def protected(self, frame: Frame) -> Array | None:
        declared = replace(frame, nodata=None).protected if self._fills_nodata(frame) else frame.protected
        return pipeline.protected_samples(frame.colour, self.settings, declared)

    def examine(
        self,
        step: Step,
        threads: int,
        progress: Callable[[int, int], None],
        *,
        to_palette: bool = False,
    ) -> Findings:
        frame, beside, is_chroma = step
        if self._is_single and chooses(self.settings):
            self.choose([Around(frame, [], [])], threads, 1)
        infrared, gaps = beside.get("infrared", frame.possible_infrared), frame.without_reading
        scene, settings = (
            Scene(frame.colour, self.protected(frame), threads, progress, infrared),
            self.settings_for(frame, is_chroma=is_chroma),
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
        if self.settings.chosen:
            report.facts["options"] = as_flags(self.settings.chosen)
        if not any(found.description in words for words in ("", *report.found)):
            report.found = [
                *(words for words in report.found if words not in found.description),
                found.description,
            ]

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
            seen = self._first_seen = seen + pipeline.unused_infrared(frame.possible_infrared, self.settings)
            self._first_shape = frame.colour.shape
            self.account += account(found.suspicions, verdicts)
        elif self._first_shape[2] == 3 and frame.colour.shape == (*self._first_shape[:2], 1):
            seen += pipeline.unused_infrared(frame.colour, self.settings)
        self._seen.update(seen)
        self._frames_advised_on += 1

    def look_for_motion(self, restored: Array, *, is_repaired: bool) -> None:
        """Note whether frames that had noise follow each other. A few pairs tell."""
        self._frames_seen += 1
        if self.settings.temporal is not None or not (self._looks_at_motion and is_repaired):
            return
        if self._earlier is None or self._frames_seen == self._time.stride:
            earlier, self._earlier, self._frames_seen = self._earlier, restored, 0
            if earlier is not None:
                self._follows.append(pipeline.follows(earlier, restored))
                self._looks_at_motion = len(self._follows) < PAIRS_TRIED

    def advice(self) -> list[Notice]:
        often = (name for name, count in self._seen.items() if count > RARE_FRAMES * self._frames_advised_on)
        seen = {*self._first_seen, *often, *["sequence"] * (2 * sum(self._follows) > len(self._follows))}
        verdicts = [verdict for name, verdict in self._passed.items() if name in seen]
        texts = pipeline.advice(seen, verdicts, self.settings)
        return [Notice(Kind.ADVICE, text) for text in texts]
