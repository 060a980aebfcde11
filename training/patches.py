"""Refits the constants of the patches model: python -m training.patches PHOTOS

Each is moved up and down for as long as the merit rises: the gain in dB over the texture model, less a price
on the work. The new values are printed, to be put in restoration/models/patch_tuning.py.
"""

import argparse
import math
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from itertools import product, starmap
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from denoise_cli import psnr, restore
from denoise_cli.image.levels import Range
from denoise_cli.kernels.layout import WIDE
from denoise_cli.options import choose_restoration
from denoise_cli.restoration.minimise import minimise
from denoise_cli.restoration.models import patches, texture
from denoise_cli.restoration.models.colour import channel_groups
from denoise_cli.restoration.models.patch_tuning import (
    DENSITIES,
    SHAPES,
    WITH_TARGETS,
    TargetTuning,
    Tuning,
    tuning_for,
)
from denoise_cli.restoration.models.problem import Problem
from denoise_cli.runtime.arrays import Array
from training import damage
from training.pictures import octets, photograph_files

CROPS = {1: (36, 160), 3: (20, 128)}
"""Their number and side, by the number of channels."""
PRICE_OF_DOUBLING = 0.1
"""The gain in dB for which twice the work is worth it."""
LEAST_GAIN = 0.003
LOSS_WEIGHT = 6
"""A loss to the texture model counts this many times over."""
FULL_GAIN = 2.0
"""In dB. Gains level off there, so that a few easy pictures do not decide."""

STEPS = {"members": 16, "scored": 8, "first_spacing": 1, "last_spacing": 1}
STEPS_OF_POWERS = {"ridge_growth": 0.4, "strength_growth": 0.4}
FACTORS = {"rounds": 1.3, "chance_ratio": 1.2, "guide_sigma": 1.4, "tol": 1.5}
USUAL_FACTOR = 2.0

TRUST_SHARES, TARGET_RIDGES = (0.1, 0.15, 0.25, 0.4, 0.6, 1.0), (0.5, 1.5, 4.0)
INEXACT_DENSITIES = (0.02, 0.25)
RANDOM_VALUED_EVERY = 4


@cache
def crops(folder: Path, channels: int, held_out: bool) -> list[Array]:
    """From each subfolder alike, the busiest of a few crops of a photograph, as (channels, side, side)."""
    random, (count, side), found = np.random.default_rng(0), CROPS[channels], []
    files = photograph_files(folder, held_out=held_out)
    odds = 1 / np.array([sum(other.parent == path.parent for other in files) for path in files]) ** 0.8
    for place in random.choice(len(files), min(count, len(files)), replace=False, p=odds / odds.sum()):
        with Image.open(files[place]) as file:
            image = file.convert("L" if channels == 1 else "RGB")
        # A camera's own scale is mostly blur and JPEG blocks.
        planes = np.atleast_3d(np.asarray(image.reduce(1 + min(image.size) // 800))).transpose(2, 0, 1)
        corners = random.integers(np.subtract(planes.shape[1:], side - 1).clip(1), size=(3, 2))
        tried = (planes[:, y : y + side, x : x + side].copy() for y, x in corners)
        found.append(max(tried, key=lambda crop: np.abs(np.diff(crop.astype(int))).mean()))
    return found


def work(tuning: Tuning, channels: int, evaluations: list[int]) -> float:
    """About the nanoseconds for a pixel, given each round's evaluations. A clock would be too unsteady."""
    size, runs = -(-channels * tuning.pixels // WIDE) * WIDE, channels * len(SHAPES[tuning.pixels])
    matching = 3800 + 130 * tuning.pixels + 10 * tuning.members
    fitting = tuning.members * (0.017 * size * (size + WIDE) + 6 * runs) + (1.5 + 0.02 * size) * size**2
    scoring = tuning.scored * (0.034 * size**2 + 6.6 * runs)
    return 1000 * channels + sum(
        (matching + fitting + count * scoring) / spacing**2 + 15 + 6 * channels * count
        for spacing, count in zip(tuning.schedule()[0], evaluations, strict=False)
    )


def trial(density: float, tuning: Tuning | None, seed: int, clean: Array) -> tuple[float, float]:
    """The PSNR and the work. With no tuning, the texture model's PSNR."""
    mask, settings = np.less(np.random.default_rng(seed).random(clean.shape), density), choose_restoration()
    groups = channel_groups(clean.transpose(1, 2, 0), mask.transpose(1, 2, 0), density, Range(0, 255))
    covariance = groups[0].covariance if len(groups) == 1 else np.eye(len(clean))
    problem = Problem((clean * ~mask).astype(np.float32), mask, covariance, density, settings, 0)
    rounds = patches.rounds(problem, tuning) if tuning else texture.rounds(problem)
    planes, trace = minimise(rounds, settings, lambda *_: 0)
    evaluations = [len(log) for (stage, _), log in trace.rounds.items() if stage >= patches.PATCH_STAGE]
    score = psnr(clean.reshape(len(clean), -1), octets(planes).reshape(len(clean), -1))
    return score, work(tuning, len(clean), evaluations) if tuning else 0


def worth(gains: Array) -> float:
    return float(np.minimum(FULL_GAIN * np.tanh(gains / FULL_GAIN), LOSS_WEIGHT * gains).mean())


class Judge:
    def __init__(self, pool: Executor, pictures: list[Array], density: float) -> None:
        self._pool, self._pictures, self._density = pool, pictures, density
        self._texture = self._run(None)[0]

    def _run(self, tuning: Tuning | None) -> Array:
        seeds = range(len(self._pictures))
        return np.array(list(self._pool.map(partial(trial, self._density, tuning), seeds, self._pictures))).T

    def __call__(self, tuning: Tuning) -> tuple[float, str]:
        """The merit, and what it is made of."""
        scores, works = self._run(tuning)
        gains = scores - self._texture
        merit = worth(gains) - PRICE_OF_DOUBLING * math.log2(works.mean())
        return merit, f"{gains.mean():+.3f} dB, at worst {gains.min():+.2f}, work {works.mean():.0f}"


def moves(tuning: Tuning, name: str, way: int) -> Iterator[Tuning]:
    """Ever further from the present value, for as long as the model allows."""
    value: Any = getattr(tuning, name)
    while True:
        if name == "pixels":
            beyond = [pixels for pixels in list(SHAPES)[::way] if (pixels - value) * way > 0]
            value = beyond[0] if beyond else 0
        elif step := (STEPS | STEPS_OF_POWERS).get(name):
            value = round(value + way * step, 2)
        elif name == "rounds":
            value = value + way * max(round(value * (FACTORS[name] - 1)), 1)
        else:
            value = float(f"{value * FACTORS.get(name, USUAL_FACTOR) ** way:.2g}")
        moved = tuning._replace(**{name: value})
        least = min(moved.pixels, moved.rounds, moved.first_spacing, moved.last_spacing)
        if value == getattr(tuning, name) or least < 1 or not WIDE <= moved.scored <= moved.members <= 128:
            return
        yield moved


def tuned(tuning: Tuning, judge: Judge) -> Tuning:
    best, summary = judge(tuning)
    print(f"  at the start: {summary}", flush=True)
    for name in Tuning._fields:
        start = tuning
        for way in (1, -1):
            for moved in moves(start, name, way):
                merit, summary = judge(moved)
                if merit < best + LEAST_GAIN:
                    break
                tuning, best = moved, merit
                print(f"  {name} = {getattr(tuning, name)}: {summary}", flush=True)
            if tuning != start:
                break
    return tuning


def inexact_trial(tuning: TargetTuning | None, seed: int, planes: Array) -> float:
    """The PSNR after noise that is random-valued, or has a history. With no tuning, the texture model's."""
    random, clean = np.random.default_rng(seed), planes.transpose(1, 2, 0)
    is_random = seed % RANDOM_VALUED_EVERY == 0
    noisy = (damage.random_values if is_random else damage.salt_and_pepper)(
        clean, random.uniform(*INEXACT_DENSITIES), random
    )
    if not is_random:
        clean, noisy, _ = damage.aged(clean, noisy, noisy, *damage.history(random), random)
    if tuning:
        WITH_TARGETS[len(planes)] = tuning
    return psnr(clean, restore(noisy, noise="random", model="patches" if tuning else "texture", jobs=1).image)


def tune_targets(pool: Executor, pictures: list[Array]) -> None:
    def scores(tuning: TargetTuning | None) -> Array:
        return np.array(list(pool.map(partial(inexact_trial, tuning), range(len(pictures)), pictures)))

    baseline, merits = scores(None), {}
    for tuning in starmap(TargetTuning, product(TRUST_SHARES, TARGET_RIDGES)):
        gains = scores(tuning) - baseline
        merits[tuning] = worth(gains)
        print(f"  {tuning}: {gains.mean():+.3f} dB, at worst {gains.min():+.2f}", flush=True)
    print(f"  best: {max(merits, key=merits.__getitem__)}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("photos", type=Path)
    parser.add_argument("--channels", type=int, action="append", choices=CROPS, help="the default is both")
    parser.add_argument(
        "--density", type=float, action="append", choices=DENSITIES, help="the default is all"
    )
    parser.add_argument("--targets", action="store_true", help="fit those for inexact noise instead")
    given = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        for channels in given.channels or CROPS:
            kind = "Grey" if channels == 1 else "Colour"
            if given.targets:
                print(f"{kind} with targets")
                tune_targets(pool, crops(given.photos, channels, False))
                continue
            for density in given.density or DENSITIES:
                print(f"{kind} at {density:.0%}")
                start = tuning_for(density, channels)
                found = tuned(start, Judge(pool, crops(given.photos, channels, False), density))
                held_out = Judge(pool, crops(given.photos, channels, True), density)
                print(f"  held out, before: {held_out(start)[1]}; after: {held_out(found)[1]}")
                print(f"  {found}", flush=True)


if __name__ == "__main__":
    main()
