"""What was seen and not repaired, in words, each with the option that would repair it."""

from collections.abc import Collection

from denoise_cli.detection.table import DETECTORS

ADVICE = {
    "no picture": "every sample is black or white at random, so no picture is left to restore",
    **{
        seen: f"{words}; try --noise {detector.name}{otherwise}"
        for detector in DETECTORS.values()
        for seen, words, otherwise in detector.advice
    },
    "holes": "it has patches of zeros; if zero means no reading, try --missing 0",
    "much nan": "much of it is NaN, which is taken for damage; if NaN means no reading, try --keep nan",
    "much signal": (
        "the flagged samples hold a large share of its signal, and some may be real; "
        "check with --preview, and try a higher --threshold or a smaller --size"
    ),
}


def advice_on(seen: Collection[str], implied_by: str = "") -> list[str]:
    """`implied_by` is the flag, if any, that turned the automatic choice off."""
    texts = dict(ADVICE)
    if implied_by:
        texts["inexact impulses"] = (
            f"its impulses are smeared or of any value, and {implied_by} alone looks only for exact ones; "
            "add --noise auto"
        )
    return [text for name, text in texts.items() if name in seen]
