"""Scores the bare command on clean pictures with simulated damage: python -m training.deciding.score PICTURES

changed   clean pictures that it altered
advised   clean pictures on which it gave advice
losses    trials that end over 1 dB below the best of doing nothing, a 3x3 and a 5x5 median
spills    trials with noise in a part, in which it plainly altered over 0.1% of the samples away from that
lead      the mean dB over that best alternative, with the PSNR capped at 60
"""

import argparse
import zlib
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from statistics import fmean

import numpy as np
from scipy import ndimage

from denoise_cli import psnr, restore
from denoise_cli.detection.auto import classifier
from denoise_cli.detection.auto.features import BINS
from denoise_cli.detection.learned.network import load_weights
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array, middle
from training.acceptance import LARGEST_LOSS_DB, install
from training.deciding.sources import Picture, crop, pictures_in
from training.deciding.trials import trial

KINDS = (classifier.EXACT, classifier.INEXACT) * 3
LARGEST_SIDE = 384
MOST_DB, LOSS_DB = 60, 1
SPILL_MARGIN, PLAIN_CHANGE, SPILL_SHARE = 4, 0.1, 0.001
COUNTED = ("changed", "advised", "losses", "spills")

Scores = dict[str, list[float]]
"""By measure. For the counted ones, 1 is a failure."""


def measures(clean: Array, damaged: Array, restored: Array, struck: Array) -> dict[str, float]:
    peak = infer_range(damaged).span
    medians = [ndimage.median_filter(damaged, side, axes=(0, 1)) for side in (3, 5)]
    ours, *others = (min(psnr(clean, image, peak=peak), MOST_DB) for image in (restored, damaged, *medians))
    found = {"lead": ours - max(others), "losses": ours < max(others) - LOSS_DB}
    if (away := ~ndimage.maximum_filter(struck, 2 * SPILL_MARGIN + 1)).any():
        moved = np.abs(restored[away].astype(np.float64) - damaged[away]) > PLAIN_CHANGE * peak
        found["spills"] = moved.sum() > SPILL_SHARE * damaged.size
    return found


def _scored(seed: int, picture: Picture) -> list[dict[str, float]]:
    result, random = (
        restore(picture.pixels, jobs=1),
        np.random.default_rng([seed, zlib.crc32(picture.name.encode())]),
    )
    rows = [{"changed": float(result.mask.any()), "advised": float(bool(result.advice))}]
    height, width, _ = middle(picture.pixels, LARGEST_SIDE).shape
    for kind in KINDS:
        made = trial(partial(crop, picture.pixels), (height, width), random, kind)
        if made.kinds.any():
            rows.append(
                measures(made.clean, made.damaged, restore(made.damaged, jobs=1).image, made.kinds > 0)
            )
    return rows


def _use(weights: Path) -> None:
    classifier.WEIGHTS = weights
    classifier.shipped_weights.cache_clear()


def scores(pictures: list[Picture], weights: Path, seed: int = 0) -> dict[str, Scores]:
    """For each field, and for "all"."""
    table: dict[str, Scores] = defaultdict(lambda: defaultdict(list))
    with ProcessPoolExecutor(initializer=_use, initargs=(weights,)) as workers:
        for picture, rows in zip(pictures, workers.map(partial(_scored, seed), pictures), strict=True):
            for measure, value in (pair for row in rows for pair in row.items()):
                for field in (picture.field, "all"):
                    table[field][measure].append(value)
    return table


def show(title: str, table: dict[str, Scores]) -> None:
    print(f"\n{title}\n{'':14}", *(f"{measure:>10}" for measure in (*COUNTED, "lead")))
    for field in sorted(table, key=lambda field: (field == "all", field)):
        row = table[field]
        cells = [f"{sum(row[measure]):.0f}/{len(row[measure])}" for measure in COUNTED]
        print(
            f"{field:14}",
            *(f"{cell:>10}" for cell in (*cells, f"{fmean(row['lead'] or [0]):+.1f}")),
            flush=True,
        )


def ship(new: Path, shipped: Path, held_out: list[Picture], *, is_trial: bool) -> int:
    """Ship the new weights if they harm no more and repair as well. Returns the exit status."""
    show(f"{new}, on the held-out sources", table := scores(held_out, new))
    ours = theirs = table["all"]
    # After a change to the histograms, the shipped weights can no longer run.
    if len(load_weights(shipped)["block"]) == BINS:
        show("The shipped weights, on the same", table := scores(held_out, shipped))
        theirs = table["all"]
    if is_trial:
        print("This was a trial run, so the shipped weights stay.")
        return 0
    if (
        sum(ours["changed"]) > sum(theirs["changed"])
        or fmean(ours["lead"]) < fmean(theirs["lead"]) - LARGEST_LOSS_DB
    ):
        print("The new weights score worse, so the shipped ones stay.")
        return 1
    install([new], shipped.parent)
    return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--weights", type=Path, default=classifier.WEIGHTS)
    given = parser.parse_args()
    for held_out, title in (
        (False, "Sources that a fit on this folder uses"),
        (True, "Sources that it holds out"),
    ):
        show(title, scores(pictures_in(given.pictures, held_out=held_out), given.weights, given.seed))


if __name__ == "__main__":
    main()
