"""What was seen and not repaired, in words, each with the option that would repair it."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import DETECTORS
from denoise_cli.image.findings import Suspicions

REMEDIES = {
    remedy.seen: (detector, remedy) for detector in DETECTORS.values() for remedy in detector.remedies
}
REMARKS = {
    "no picture": "every sample is black or white at random, so no picture is left to restore",
    "infrared plane": "it has an infrared plane, which shows where the dirt is; try --noise infrared",
    "holes": "it has patches of zeros; if zero means no reading, try --missing 0",
    "much nan": "much of it is NaN, which is taken for damage; if NaN means no reading, try --keep nan",
    "much signal": (
        "the flagged samples hold a large share of its signal, and some may be real; "
        "check with --preview, and try a higher --threshold or a smaller --size"
    ),
}
"""On what no trial could settle."""
EASY_WAY = " (or --noise any, which chooses for you)"
NOT_ASKED_FOR, DUST, HOT_PIXELS = "inexact impulses", "dust", "hot pixels"
PATCHES = (-3, 0), (4, 12)
"""At these log odds of dust, its network looks at so many patches."""
LIKELY = 0.7
"""From these log odds, one plain defect is enough."""
LEAST_EVIDENCE = 0.5
"""With less, a trial has found nothing plain."""


class Weighing(NamedTuple):
    """The constants that turn the classifier's odds and a trial into a verdict. `make tune` refits them."""

    least_prior: float = -2.0
    """Lower log odds earn no trial. With less, more clean pictures pay for one."""
    least_dust_prior: float = -3.0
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


def as_flags(options: Mapping[str, Any]) -> str:
    return " ".join(f"--{name} {value}" for name, value in options.items())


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


def advice_on(seen: Collection[str], verdicts: Sequence[Verdict], implied_by: str = "") -> list[str]:
    """`implied_by` is the flag, if any, that turned the automatic choice off."""
    texts: list[str] = []
    for verdict in (verdict for verdict in verdicts if verdict.passes):
        remedy = REMEDIES[verdict.seen][1]
        text = f"{remedy.words}; try {as_flags(verdict.options)}{EASY_WAY * (not texts)}{remedy.otherwise}"
        if implied_by and verdict.seen == NOT_ASKED_FOR:
            text = (
                f"its impulses are smeared or of any value, and {implied_by} alone looks only for exact "
                "ones; add --noise auto"
            )
        texts.append(text)
    return texts + [text for name, text in REMARKS.items() if name in seen]


def _percent(odds: float) -> str:
    return f"{min(0.5 + 0.5 * math.tanh(odds / 2), 0.99):.0%}"


def account(suspicions: Suspicions | None, verdicts: Sequence[Verdict]) -> list[str]:
    """What was seen, and how sure that is."""
    odds, repaired = suspicions[:2] if suspicions else ({}, ())
    untried = (name for name in odds if name in repaired or (name in REMARKS and odds[name] > 0))
    return [f"{name}: {_percent(odds[name])} likely" for name in untried] + [
        f"{seen}: {_percent(final)} likely ({_percent(prior)} before a trial; "
        f"plain defects that {as_flags(options)} added there: {evidence:.0f})"
        for seen, options, prior, evidence, _, final in verdicts
    ]
