"""What was seen and not repaired, in words, each with the option that would repair it."""

import math
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from denoise_cli.detection.table import REMEDIES
from denoise_cli.detection.weighing import Verdict
from denoise_cli.image.findings import Suspicions

REMARKS = {
    "no picture": "every sample is black or white at random, so no picture is left to restore",
    "infrared plane": "it has an infrared plane, which shows where the dirt is; try --noise infrared",
    "holes": "it has patches of zeros; if zero means no reading, try --missing 0",
    "much nan": "much of it is NaN, which is taken for damage; if NaN means no reading, try --keep nan",
    "sequence": "its frames follow each other; try --temporal, which restores each from its neighbours too",
    "much signal": (
        "the flagged samples hold a large share of its signal, and some may be real; "
        "check with --preview, and try a higher --threshold or a smaller --size"
    ),
}
"""On what no trial could settle."""
EASY_WAY = " (or --noise any, which chooses for you)"
NOT_ASKED_FOR = "inexact impulses"


def as_flags(options: Mapping[str, Any]) -> str:
    return " ".join(f"--{name} {value}" for name, value in options.items())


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
