"""Refits the constants of the detectors that work by rules: python -m training.named.tune PICTURES

Each is moved up and down for as long as the loss falls. The new values are printed, to be put in the source.
"""

import argparse
from importlib import import_module
from pathlib import Path

from training.deciding.sources import Picture, pictures_in
from training.named.score import scores, show, total_loss

TRIALS_OF = {
    "lines.offset": ("lines",),
    "lines.stuck": ("lines",),
    "lines.detector": ("lines",),
    "outliers.spots": ("specks", "dust"),
    "outliers.marks": ("specks", "dust"),
    "outliers.lettering": ("specks", "dust"),
    "outliers.detector": ("specks",),
    "sharp.classifier": ("hot pixels", "tracks"),
    "sharp.search": ("hot pixels", "tracks"),
}
"""The trials that each module bears on. Its float constants are fitted; its integers are sizes and counts."""
NOT_FITTED = ("DEFAULT_THRESHOLD", "MAD_TO_SIGMA")
STEP, MOST_STEPS = 1.25, 4
LEAST_GAIN = 0.01
"""A smaller share of the loss is taken for chance."""


def tuned(module: str, pictures: list[Picture]) -> dict[str, float]:
    """The constants that should change."""
    changes: dict[str, float] = {}
    best = total_loss(scores(pictures, TRIALS_OF[module], changes))
    for name, start in vars(import_module(f"denoise_cli.detection.{module}")).items():
        if not name.isupper() or not isinstance(start, float) or name in NOT_FITTED:
            continue
        place = f"{module}.{name}"
        for factor in (STEP, 1 / STEP):
            for steps in range(1, MOST_STEPS + 1):
                tried = changes | {place: float(f"{start * factor**steps:.2g}")}
                if (loss := total_loss(scores(pictures, TRIALS_OF[module], tried))) > (1 - LEAST_GAIN) * best:
                    break
                changes, best = tried, loss
            if place in changes:
                break
        print(f"{place}: {start} -> {changes.get(place, start)}, loss {best:.3f}", flush=True)
    return changes


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--module", action="append", choices=TRIALS_OF, help="the default is all")
    given = parser.parse_args()
    pictures, held_out = (pictures_in(given.pictures, held_out=choice) for choice in (False, True))
    for module in given.module or TRIALS_OF:
        if changes := tuned(module, pictures):
            show("On the held-out sources, as it is", scores(held_out, TRIALS_OF[module], {}))
            show("With the new values", scores(held_out, TRIALS_OF[module], changes))


if __name__ == "__main__":
    main()
