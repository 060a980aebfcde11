"""Refits a record of constants: python -m training.tune RECORD PICTURES

Each constant is moved up and down for as long as the merit rises. The new values are printed, to be put in
the source.
"""

import argparse
import math
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean
from typing import Any

import numpy as np

from denoise_cli import psnr
from denoise_cli.detection.blotches import detector as blotches
from denoise_cli.detection.dust import pieces as dust
from denoise_cli.detection.learned.detector import TUNINGS
from denoise_cli.detection.lines import tuning as lines
from denoise_cli.detection.outliers import tuning as outliers
from denoise_cli.detection.sharp import tuning as sharp
from denoise_cli.detection.weighing import Weighing
from denoise_cli.kernels.layout import WIDE
from denoise_cli.restoration import temporal
from denoise_cli.restoration.models.patch_tuning import DENSITIES, SHAPES, WITH_TARGETS, Tuning, tuning_for
from denoise_cli.runtime.arrays import Array, middle
from training import pieces, weighing
from training.corpus import Picture, pictures_in
from training.score import Tried, restored, scores
from training.simulate.basics import Random, as_grey

Merit = Callable[[list[Picture], Any], float]
"""Of a record on some pictures. It is in dB, or ten times the logarithm of a loss."""
LEAST_GAIN = 0.01
"""A smaller rise in the merit is taken for chance."""
FACTORS = (1.25, 1.6, 2, 3, 4)
"""A constant is multiplied or divided by each in turn, until the merit stops rising."""
STEPS: dict[str, float] = {"members": 16, "scored": 8, "first_spacing": 1, "last_spacing": 1}
STEPS |= {"ridge_growth": 0.4, "strength_growth": 0.4}
"""These constants of the patches model are counts or powers, and move by sums."""
PRICE_OF_DOUBLING = 0.1
"""The gain in dB for which twice the work of the patches model is worth it."""
LOSS_WEIGHT = 6
"""A loss to the texture model counts this many times over."""
FULL_GAIN = 2.0
"""In dB. Gains over the texture model level off there, so that a few easy pictures do not decide."""


def _score_merit(cases: list[str], pictures: list[Picture], record: Any, model: str | None = None) -> float:
    rows = list(scores(pictures, cases, Tried(tunings=(record,), model=model))["all"].values())
    measure, counts = "lead" if "lead" in rows[0] else "loss", [row["trials"] for row in rows]
    mean = fmean([row[measure] for row in rows], counts)
    return mean if measure == "lead" else -10 * math.log10(mean)


class _FromFrames:
    """A merit whose slow part, which makes frames of the pictures, runs only once on each list of them."""

    def __init__(
        self, frames_of: Callable[[Picture], list[Any]], merit: Callable[[list[Any], Any], float]
    ) -> None:
        self._frames_of, self._merit = frames_of, merit
        self._pictures: list[Picture] = []
        self._frames: list[Any] = []

    def __call__(self, pictures: list[Picture], record: Any) -> float:
        if pictures is not self._pictures:
            with ProcessPoolExecutor() as workers:
                self._frames = [
                    frame for frames in workers.map(self._frames_of, pictures) for frame in frames
                ]
            self._pictures = pictures
        return self._merit(self._frames, record)


def _gain_and_work(density: float, tuning: Tuning, seed: int, clean: Array) -> tuple[float, float]:
    """Over the texture model. The work is about the nanoseconds for a pixel. A clock is too unsteady."""
    mask, channels = np.less(Random(seed).random(clean.shape), density), clean.shape[2]
    texture, ours = (restored(clean, Tried({}, (tuning,), model), mask) for model in ("texture", "patches"))
    size, runs = -(-channels * tuning.pixels // WIDE) * WIDE, channels * len(SHAPES[tuning.pixels])
    fitting = tuning.members * (0.017 * size * (size + WIDE) + 6 * runs + 10) + (1.5 + 0.02 * size) * size**2
    scoring, work = tuning.scored * (0.034 * size**2 + 6.6 * runs), 1000.0 * channels
    for number, spacing in enumerate(tuning.schedule()[0], start=1):
        count = sum(line.round == f"patches {number}" for line in ours.history)
        for_a_group = 3800 + 130 * tuning.pixels + fitting + count * scoring
        work += for_a_group / spacing**2 + 15 + 6 * channels * count
    return psnr(clean, ours.image, peak=255) - psnr(clean, texture.image, peak=255), work


def _patches_merit(channels: int, density: float, pictures: list[Picture], tuning: Tuning) -> float:
    usable = [p.pixels for p in pictures if p.pixels.dtype == np.uint8 and p.pixels.shape[2] >= channels]
    crops = [middle(pixels, 144) for pixels in usable[:: max(len(usable) // 30, 1)]]
    crops = crops if channels > 1 else [as_grey(crop) for crop in crops]
    with ProcessPoolExecutor() as workers:
        trials = workers.map(partial(_gain_and_work, density, tuning), range(len(crops)), crops)
        found = np.array(list(trials))
    gains, works = found[np.isfinite(found[:, 0])].T
    worth = np.minimum(FULL_GAIN * np.tanh(gains / FULL_GAIN), LOSS_WEIGHT * gains).mean()
    return float(worth - PRICE_OF_DOUBLING * math.log2(works.mean()))


RECORDS: dict[str, tuple[Any, Merit]] = {
    "advice": (Weighing(), _FromFrames(weighing.frames_of, weighing.merit)),
    "blotches": (blotches.Tuning(), partial(_score_merit, ["blotches"])),
    "dust": (dust.Tuning(), partial(_score_merit, list(pieces.CASES))),
    "dust-pieces": (dust.Selection(), _FromFrames(pieces.frames_of, pieces.merit)),
    "lines": (lines.Tuning(), partial(_score_merit, ["lines"])),
    "outliers": (outliers.Tuning(), partial(_score_merit, ["specks", "spots", "hot pixels"])),
    "sharp": (sharp.Tuning(), partial(_score_merit, ["hot pixels", "tracks"])),
    "temporal": (temporal.Tuning(), partial(_score_merit, ["clip"])),
}
for _channels, _name in ((1, "grey"), (3, "colour")):
    _on_impulses = partial(_score_merit, [f"random, {_name}"])
    RECORDS[_name] = TUNINGS[_channels], _on_impulses
    RECORDS[f"patches-{_name}-targets"] = WITH_TARGETS[_channels], partial(_on_impulses, model="patches")
    for _density in DENSITIES:
        _merit = partial(_patches_merit, _channels, _density)
        RECORDS[f"patches-{_name}-{_density}"] = tuning_for(_density, _channels), _merit


def _can_run(tuning: Tuning) -> bool:
    least = min(tuning.rounds, tuning.first_spacing, tuning.last_spacing)
    return least > 0 and WIDE <= tuning.scored <= tuning.members <= 128


def moves(record: Any, name: str, way: int) -> Iterator[Any]:
    """Ever further from the present value, for as long as the record is valid."""
    start = getattr(record, name)
    form = ".0f" if isinstance(start, int) else ".2g"
    values = [type(start)(format(start * factor**way, form)) for factor in FACTORS]
    values = [round(start + way * STEPS[name] * count, 2) for count in (1, 2, 3)] if name in STEPS else values
    if name == "pixels":
        values = [pixels for pixels in list(SHAPES)[::way] if (pixels - start) * way > 0]
    for moved in (record._replace(**{name: value}) for value in dict.fromkeys(values) if value != start):
        if isinstance(moved, Tuning) and not _can_run(moved):
            return
        yield moved


def tuned(record: Any, merit: Callable[[Any], float]) -> Any:
    best = merit(record)
    for name in record._fields:
        start = record
        for way in (1, -1):
            for moved in moves(start, name, way) if record == start else ():
                if not (found := merit(moved)) >= best + LEAST_GAIN:
                    break
                record, best = moved, found
        print(f"{name}: {getattr(start, name)} -> {getattr(record, name)}, merit {best:.3f}", flush=True)
    return record


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("record", choices=RECORDS)
    parser.add_argument("pictures", type=Path)
    given = parser.parse_args()
    (shipped, judge), held_out = RECORDS[given.record], pictures_in(given.pictures, held_out=True)
    new = tuned(shipped, partial(judge, pictures_in(given.pictures, held_out=False)))
    before, after = (judge(held_out, record) for record in (shipped, new))
    print(f"{new}\nHeld out, the merit goes from {before:.3f} to {after:.3f}.")
