"""Scores the named detectors on simulated defects: python -m training.named.score PICTURES

left    the mean share of the defects' absolute error that is still there
eaten   trials in which, away from the defects, the changes sum to over 2% of the picture's signal
loss    left, plus the mean share of the signal so changed, weighted by HARM_COST
"""

import argparse
import sys
import zlib
from collections.abc import Collection, Mapping
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from denoise_cli import restore
from denoise_cli.runtime.arrays import Array, middle
from training.deciding.score import LARGEST_SIDE
from training.deciding.sources import Picture, pictures_in
from training.named.trials import TRIALS

EATEN_SHARE = 0.02
HARM_COST, MOST_HARM = 20, 0.1
"""To change 1% of the signal is as bad as to leave a fifth of the defects. One picture counts only so far."""

Constants = Mapping[str, object]
"""Values to try, by "module.NAME" within denoise_cli.detection."""


class Score(NamedTuple):
    trials: int
    left: float
    eaten: int
    loss: float


def measures(clean: Array, damaged: Array, restored: Array) -> tuple[float, float]:
    """The share of the defects that is left, and the share of the signal that changed away from them."""
    values = clean.astype(np.float64)
    before, after = abs(damaged - values), abs(restored - values)
    near = np.broadcast_to(ndimage.maximum_filter(before.any(axis=2, keepdims=True), 5), before.shape)
    return min(after[near].sum() / before.sum(), 1), after[~near].sum() / max(
        abs(values - np.median(values)).sum(), 1e-30
    )


def _use(constants: Constants) -> None:
    """In this process. A module that imported the name gets the new value too."""
    for place, value in constants.items():
        module, _, name = f"denoise_cli.detection.{place}".rpartition(".")
        old = getattr(import_module(module), name)
        for loaded in [each for key, each in sys.modules.items() if key.startswith("denoise_cli.detection")]:
            if getattr(loaded, name, None) is old:
                setattr(loaded, name, value)


def _measured(name: str, seed: int, picture: Picture) -> tuple[float, float] | None:
    random = np.random.default_rng([seed, zlib.crc32(picture.name.encode())])
    made = TRIALS[name](middle(picture.pixels, LARGEST_SIDE), random)
    if made is None or (made.damaged == made.clean).all():
        return None
    return measures(made.clean, made.damaged, restore(made.damaged, jobs=1, **made.options).image)


def scores(
    pictures: list[Picture], names: Collection[str], constants: Constants, seeds: range = range(2)
) -> dict[str, Score]:
    """For each of those trials that some picture suits."""
    table = {}
    with ProcessPoolExecutor(initializer=_use, initargs=(constants,)) as workers:
        for name in names:
            rows = [
                row for seed in seeds for row in workers.map(partial(_measured, name, seed), pictures) if row
            ]
            if rows:
                left, harm = np.transpose(rows)
                loss = left.mean() + HARM_COST * harm.clip(0, MOST_HARM).mean()
                table[name] = Score(len(rows), left.mean(), int((harm > EATEN_SHARE).sum()), loss)
    return table


def total_loss(table: dict[str, Score]) -> float:
    return sum(score.loss for score in table.values())


def show(title: str, table: dict[str, Score]) -> None:
    print(f"\n{title}\n{'':14}{'left':>10}{'eaten':>10}{'loss':>10}")
    for name, (trials, left, eaten, loss) in table.items():
        print(f"{name:14}{left:10.1%}{f'{eaten}/{trials}':>10}{loss:10.3f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("pictures", type=Path)
    show("The named detectors", scores(pictures_in(parser.parse_args().pictures), TRIALS, {}))


if __name__ == "__main__":
    main()
