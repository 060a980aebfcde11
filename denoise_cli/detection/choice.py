"""`--noise any`: the options that suit some frames of one file."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from denoise_cli.detection import trial
from denoise_cli.detection.auto.suspicions import IMPULSES
from denoise_cli.detection.dispatch import find_noise
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import (
    COMPARERS,
    DEFAULT_DETECTOR,
    DETECTORS,
    INFRARED_READERS,
    OPTIONS,
    SIZE,
    THRESHOLD,
)
from denoise_cli.detection.weighing import Verdict, Weighing, holes_kept, screened, worth_a_trial
from denoise_cli.errors import DenoiseError
from denoise_cli.image.planes import looks_like_infrared
from denoise_cli.runtime.tuning import tried_or

TRIAL_THRESHOLD = 8.0
"""For blotches. Only plain ones count, since a clean scene with fast things has doubtful ones."""


def _has_infrared(scene: Scene, settings: Detection) -> bool:
    """A plane that shows the picture, as that of black-and-white film does, is refused."""
    if scene.infrared is None or not looks_like_infrared(scene.infrared):
        return False
    try:
        return bool(find_noise(scene, replace(settings, noises=INFRARED_READERS), None).mask.any())
    except DenoiseError:
        return False


def _has_blotches(scene: Scene, settings: Detection) -> bool:
    if scene.neighbours is None or not scene.neighbours.follows():
        return False
    found = find_noise(
        scene, replace(settings, noises=COMPARERS, own={THRESHOLD.name: TRIAL_THRESHOLD}), None
    )
    return bool(found.noise and set(COMPARERS) & set(found.noise.split(",")))


def _joined(noises: list[str], passed: list[Verdict]) -> dict[str, Any]:
    """Detectors share their options, so one that would be misled by another's is left out."""
    options: dict[str, Any] = {}
    sides = {None for _ in noises}
    for verdict in sorted(passed, key=lambda verdict: -verdict.evidence):
        name, size = verdict.options["noise"], verdict.options.get(SIZE.name)
        others = [DETECTORS[other] for other in noises if other != name]
        is_second_for_film = DETECTORS[name].is_for_film and any(row.is_for_film for row in others)
        is_sized_twice = SIZE in DETECTORS[name].options and any(SIZE in row.options for row in others)
        if not is_second_for_film and not (is_sized_twice and (size or options)):
            noises = [*noises, name]
            options |= {SIZE.name: max(size, options.get(SIZE.name, 0))} if size else {}
            sides.add(verdict.options.get("only"))
    side = sides.pop() if len(sides) == 1 else None
    return {"noise": ",".join(name for name in DETECTORS if name in noises), **options} | (
        {"only": side} if side else {}
    )


def chosen(scenes: Iterable[Scene], settings: Detection, frames: int = 1) -> tuple[Detection, list[Verdict]]:
    """The settings to run in its place, and the verdicts behind them. `frames` is the file's length."""
    choosers = tuple(name for name in settings.noises if DETECTORS[name].chooses)
    noises, judged = [name for name in settings.noises if name not in choosers], list[Verdict]()
    weighing, kept = tried_or(Weighing(), settings.tunings).lenient(), dict[str, Any]()
    looked_at = blotched = 0
    for scene in scenes:
        looked_at += 1
        blotched += _has_blotches(scene, settings)
        scene = scene._replace(neighbours=None)
        found = find_noise(scene, replace(settings, noises=choosers), None)
        kept = holes_kept(found.seen, settings) | kept
        if "much nan" in found.seen and settings.keep is None and not np.isnan(settings.reserved).any():
            kept = {"keep": np.nan}
        noises += INFRARED_READERS * _has_infrared(scene, settings)
        if found.suspicions:
            suspicions = screened(scene, settings, found.suspicions, weighing)
            noises += [DEFAULT_DETECTOR] * bool(suspicions.repaired)
            if names := worth_a_trial(suspicions, settings, weighing.least_prior):
                tried = trial.trials(scene, replace(settings, **kept), suspicions, names)
                judged += trial.judged(tried, suspicions, weighing, -weighing.leniency)
    passed = [verdict for verdict in judged if verdict.passes]
    # The detectors of impulses take it that every frame has some, and would harm those that have none.
    counts = Counter(verdict.seen for verdict in passed)
    passed = [one for one in passed if one.seen not in IMPULSES.values() or 2 * counts[one.seen] > looked_at]
    # It decides for each frame, so it also serves those that were not looked at.
    noises += [DEFAULT_DETECTOR] * (frames > 1 or not (noises or passed))
    noises += COMPARERS * (2 * blotched > looked_at)
    options = _joined(noises, passed) | kept
    own = {name: value for name, value in options.items() if name in OPTIONS}
    shared = {name: value for name, value in options.items() if name not in ("noise", *own)}
    noises = options["noise"].split(",")
    shared |= {"temporal": True} if set(COMPARERS) & set(noises) else {}
    return replace(
        settings, noises=tuple(noises), own={**own, **settings.own}, chosen=options, **shared
    ), judged
