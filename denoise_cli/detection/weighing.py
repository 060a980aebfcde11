"""Which suspicions earn a trial, and what its outcome then means."""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import REMEDIES
from denoise_cli.image.findings import Suspicions

DUST, HOT_PIXELS = "dust", "hot pixels"
PATCHES = (-2.2, 0), (4, 12)
"""At these log odds of dust, its network looks at so many patches."""
LIKELY = 0.7
"""From these log odds, one plain defect is enough."""
LEAST_EVIDENCE = 0.5
"""With less, a trial has found nothing plain."""


class Weighing(NamedTuple):
    """The constants that turn the classifier's odds and a trial into a verdict. `make tune` refits them."""

    least_prior: float = -1.0
    """Lower log odds earn no trial. With less, more clean pictures pay for one."""
    least_dust_prior: float = -2.2
    """The same for the dust network's quick look."""
    least_dirt_logit: float = 2.9
    """What that must find, at even odds."""
    dust_prior_weight: float = 0.4
    """How much less will do for each unit of the log odds."""
    most_evidence: float = 20.0
    """More plain defects say no more. Stars and dithering come in hundreds."""
    leniency: float = 0.7
    """All log odds may be this much lower if the user says that the picture is damaged."""
    exact_impulses: float = 8.0
    """This and the rest are the odds that each damage needs. More gives it less advice."""
    inexact_impulses: float = 4.5
    hot_pixels: float = 1.4
    spots: float = 14.0
    dust: float = 1.5
    tracks: float = 10.0
    lines: float = 7.0

    def lenient(self) -> "Weighing":
        gates = "least_prior", "least_dust_prior", "least_dirt_logit"
        return self._replace(**{name: getattr(self, name) - self.leniency for name in gates})

    def odds(self, seen: str, prior: float, evidence: float) -> float:
        if evidence < LEAST_EVIDENCE:
            return -math.inf
        needed = getattr(self, seen.replace(" ", "_"))
        gain = math.log(min(evidence, self.most_evidence) / needed)
        return max(prior + gain, prior - LIKELY)


class Verdict(NamedTuple):
    seen: str
    options: Mapping[str, Any]
    prior: float
    """The classifier's log odds."""
    evidence: float
    """About how many plain defects the options would remove from the tiles."""
    passes: bool
    odds: float


def screened(scene: Scene, settings: Detection, suspicions: Suspicions, weighing: Weighing) -> Suspicions:
    """With the odds of dust replaced by what its own network makes of the likeliest places."""
    odds, (prior, hot) = dict(suspicions.odds), (suspicions.odds[name] for name in (DUST, HOT_PIXELS))
    odds[DUST] = -math.inf
    if prior > weighing.least_dust_prior:
        from denoise_cli.detection.dust import screen

        centres = suspicions.centres(int(np.interp(prior, *PATCHES)), screen.SIDE, DUST)
        surest = screen.dirt_logits(scene, settings, centres).max(initial=-math.inf)
        if surest + weighing.dust_prior_weight * prior > weighing.least_dirt_logit:
            # The classifier knows little of dust, and takes a camera's demosaiced hot pixels for it.
            odds[DUST], odds[HOT_PIXELS] = max(prior, weighing.dust_prior_weight * prior), max(hot, prior - 1)
    return suspicions._replace(odds=odds)


def worth_a_trial(suspicions: Suspicions, settings: Detection, least_prior: float) -> list[str]:
    """In the order of preference."""
    return [
        name
        for name, (detector, _) in sorted(REMEDIES.items(), key=lambda row: row[1][1].is_general)
        if suspicions.odds[name] > least_prior
        and name not in suspicions.repaired
        and detector.name not in settings.noises
    ]


def holes_kept(seen: Collection[str], settings: Detection) -> dict[str, Any]:
    """The option that stops a detector from filling small holes, if it is needed."""
    return {"keep": 0} if "holes" in seen and settings.keep is None and 0 not in settings.reserved else {}
