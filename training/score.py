"""Scores every kind of damage on every field: python -m training.score PICTURES

docs/training.md defines the measures.
"""

import argparse
import zlib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from itertools import chain
from pathlib import Path
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from denoise_cli import add_noise, pipeline, psnr, sequence
from denoise_cli.detection.auto.classifier import EXACT, INEXACT
from denoise_cli.detection.scene import Scene
from denoise_cli.image.levels import infer_range
from denoise_cli.image.time_axis import Around
from denoise_cli.options import choose_detection, choose_restoration
from denoise_cli.runtime.arrays import Array, middle
from training.corpus import Picture, pictures_in
from training.simulate.basics import Random, as_grey, octets
from training.simulate.clips import Draw, dirty_clip, moving
from training.simulate.defects import is_drawn
from training.simulate.histories import compressed
from training.simulate.scans import SCALES, photograph, scanned
from training.simulate.trials import Trial, defect_trial, frame_trial, patch_trial

LARGEST_SIDE = 384
"""Damage goes on this much of a picture's middle, so that large pictures do not take all the time."""
CLIP_SHAPE = (160, 160)
MOST_DB = 60
"""No eye sees more, and a perfect repair would make the mean infinite."""
HARM_COST = 20
"""To change 1% of the signal is as bad as to leave a fifth of the defects."""
MEASURES = {
    "trials": "d",
    "changed": ".1%",
    "advised": ".0%",
    "lead": "+.2f",
    "losses": ".1%",
    "spills": ".1%",
}
MEASURES |= {"left": ".1%", "eaten": ".1%", "loss": ".3f"}

Scores = dict[str, dict[str, float]]
"""The mean of each measure, by row."""
Measurement = tuple[tuple[str, str, str], float]
"""The field, the row and the measure, and its value in one trial."""


class Case(NamedTuple):
    make: Callable[[Array, Random], Trial | None]
    options: tuple[dict[str, Any], ...] = ({}, {}, {})
    """One trial is made for each."""


class Tried(NamedTuple):
    """What to use in place of the shipped weights and constants."""

    weights: Mapping[str, Path] = {}
    tunings: tuple[object, ...] = ()
    model: str | None = None


def _cropping(clean: Array) -> Callable[[tuple[int, int], Random], Array]:
    return lambda shape, random: random.crop(clean, shape)


def _noisy_frame(kind: int, clean: Array, random: Random) -> Trial | None:
    made = frame_trial(kind, _cropping(clean), clean.shape[:2], random)
    return made if made.kinds.any() else None


def _noisy_patch(channels: int, clean: Array, random: Random) -> Trial | None:
    if clean.dtype != np.uint8 or clean.shape[2] < channels:
        return None
    draw = _cropping(clean if channels > 1 else as_grey(clean))
    return patch_trial(draw, (160, 160), random, stays_clean=random.chance(0.1))


def _sensor_defect(name: str, clean: Array, random: Random) -> Trial | None:
    return None if clean.dtype == np.uint8 and is_drawn(clean) else defect_trial(name, clean, random)


def _dirty_film(amount: float, clean: Array, random: Random) -> Trial | None:
    if clean.dtype != np.uint8 or is_drawn(clean) or min(clean.shape[:2]) < 96:
        return None
    picture = photograph(_cropping(clean), clean.shape[:2], scale := random.log_uniform(*SCALES), random)
    scan = scanned(picture, scale, {}, random, amount)
    return Trial(*scan[:2], np.zeros(clean.shape[:2], np.uint8), ("film",))


def _drawn(clean: Array) -> Draw:
    return _cropping(octets(infer_range(clean).to_grey(clean)))


def _blotched_clip(clean: Array, random: Random) -> Trial:
    clean, dirty, *sides = dirty_clip(_drawn(clean), CLIP_SHAPE, 2, random)
    return Trial(clean, dirty, np.zeros(CLIP_SHAPE, np.uint8), ("blotches",), neighbours=sides)


def _noisy_clip(clean: Array, random: Random) -> Trial:
    clip, is_smeared = octets(moving(_drawn(clean), CLIP_SHAPE, 5, random)), random.chance(0.3)
    density = random.log_uniform(0.02, 0.1 if is_smeared else 0.7)
    frames = [
        add_noise(frame, density, whole_pixels=True, seed=int(random.integers(1 << 30))) for frame in clip
    ]
    frames = [compressed(frame, quality=90) if is_smeared else frame for frame in frames]
    kinds = np.full(CLIP_SHAPE, INEXACT if is_smeared else EXACT)
    return Trial(clip[2], frames[2], kinds, neighbours=(frames[1::-1], frames[3:]))


SPOTS = [{"noise": "outliers", "size": size} for size in (3, 5, 9)]
CASES = {
    "none": Case(lambda clean, _: Trial(clean, clean, np.zeros(1)), ({},)),
    "exact": Case(partial(_noisy_frame, EXACT)),
    "inexact": Case(partial(_noisy_frame, INEXACT)),
    "random, grey": Case(partial(_noisy_patch, 1), ({"noise": "random"},) * 4),
    "random, colour": Case(partial(_noisy_patch, 3), ({"noise": "random"},) * 4),
    "hot pixels": Case(partial(_sensor_defect, "hot pixels"), ({"noise": "outliers"},) * 3),
    "tracks": Case(partial(_sensor_defect, "tracks"), ({"noise": "cosmic"},) * 3),
    "lines": Case(partial(defect_trial, "lines"), ({"noise": "lines"},) * 2),
    "specks": Case(partial(defect_trial, "specks"), (SPOTS[0], SPOTS[1] | {"only": "pepper"}, SPOTS[2])),
    "spots": Case(partial(defect_trial, "spots"), (SPOTS[2],) * 2),
    "dust": Case(partial(defect_trial, "dust"), ({"noise": "dust"},) * 2),
    "film": Case(partial(_dirty_film, 1), ({"noise": "dust"},) * 3),
    "tidy film": Case(partial(_dirty_film, 0.07), ({"noise": "dust"},) * 2),
    "clean film": Case(partial(_dirty_film, 0), ({"noise": "dust"},) * 2),
    "clip": Case(_noisy_clip, ({"temporal": True},) * 2),
    "blotches": Case(_blotched_clip, ({"noise": "blotches"},) * 2),
}


def capped_psnr(made: Trial, image: Array) -> float:
    return min(psnr(made.clean, image, peak=infer_range(made.damaged).span), MOST_DB)


def against_medians(made: Trial, restored: Array) -> dict[str, float]:
    others = [made.damaged, *(ndimage.median_filter(made.damaged, side, axes=(0, 1)) for side in (3, 5))]
    lead = capped_psnr(made, restored) - max(capped_psnr(made, other) for other in others)
    away = ~ndimage.maximum_filter(made.kinds > 0, 9)
    moved = abs(restored[away].astype(np.float64) - made.damaged[away]) > 0.1 * infer_range(made.damaged).span
    spills = {"spills": moved.sum() > restored.size / 1000} if away.any() else {}
    return {"lead": lead, "losses": lead < -1, **spills}


def left_and_harm(made: Trial, restored: Array) -> dict[str, float]:
    values = made.clean.astype(np.float64)
    before, after = abs(made.damaged - values), abs(restored - values)
    near = np.broadcast_to(ndimage.maximum_filter(before.any(axis=2, keepdims=True), 5), before.shape)
    left = min(after[near].sum() / max(before.sum(), 1e-30), 1)
    harm = after[~near].sum() / max(abs(values - np.median(values)).sum(), 1e-30)
    return {"left": left, "eaten": harm > 0.02, "loss": left + HARM_COST * min(harm, 0.1)}


def restored(image: Array, tried: Tried, mask: Array | None = None, **options: Any) -> pipeline.Result:
    detection = replace(choose_detection(**options), candidates=tried.weights, tunings=tried.tunings)
    detection, _ = pipeline.chosen([Scene(image, jobs=1)], detection)
    scene = Scene(image, pipeline.protected_samples(image, detection), jobs=1)
    found = pipeline.detect(scene, detection, given=mask)
    restoration = replace(choose_restoration(model=tried.model, grain=False), tunings=tried.tunings)
    result = pipeline.restore(image, found, detection, restoration, protected=scene.ignored, jobs=1)
    advice = pipeline.advice(found.seen, pipeline.tried(scene, found, detection), detection)
    return replace(result, advice=". ".join(advice))


def restored_in_clip(made: Trial, tried: Tried, **options: Any) -> pipeline.Result:
    detection = replace(choose_detection(**options), candidates=tried.weights, tunings=tried.tunings)
    restoration = replace(choose_restoration(model=tried.model, grain=False), tunings=tried.tunings)

    def shots(images: Sequence[Array]) -> list[sequence.Shot]:
        scenes = (Scene(image, jobs=1) for image in images)
        return [
            sequence.Shot(s, detection, restoration, partial(pipeline.detect, s, detection)) for s in scenes
        ]

    before, after = map(shots, made.neighbours)
    found, neighbours = sequence.examined(Around(shots([made.damaged])[0], before, after))
    return pipeline.restore(made.damaged, found, detection, restoration, jobs=1, neighbours=neighbours)


def _measures(case: str, made: Trial, result: pipeline.Result) -> dict[str, float]:
    if case == "none":
        return {"changed": float(result.mask.any()), "advised": float(bool(result.advice))}
    found = (left_and_harm if made.defects and not made.kinds.any() else against_medians)(made, result.image)
    if made.defects and not (made.kinds.any() or made.neighbours):
        scene, bare = Scene(made.damaged, jobs=1), choose_detection()
        seen = pipeline.detect(scene, bare)
        found["advised"] = any(verdict.passes for verdict in pipeline.tried(scene, seen, bare))
    return found


def trials(
    picture: Picture, cases: Collection[str], seed: int = 0
) -> Iterator[tuple[str, Trial, dict[str, Any]]]:
    """Each with its case and its options."""
    for case in cases:
        pixels = picture.pixels if case == "none" else middle(picture.pixels, LARGEST_SIDE)
        for number, options in enumerate(CASES[case].options):
            random = Random(seed, number, zlib.crc32(f"{case} {picture.name}".encode()))
            if made := CASES[case].make(pixels, random):
                yield case, made, options


def _measured(cases: Collection[str], tried: Tried, seed: int, picture: Picture) -> list[Measurement]:
    found = []
    for case, made, options in trials(picture, cases, seed):
        row = f"{case}, {'8-bit' if picture.pixels.itemsize == 1 else 'deep'}"
        result = (
            restored_in_clip(made, tried, **options)
            if made.neighbours
            else restored(made.damaged, tried, **options)
        )
        measures = _measures(case, made, result)
        measures["before"] = capped_psnr(made, made.damaged)
        found += [((picture.field, row, name), value) for name, value in measures.items()]
    return found


def scores(pictures: list[Picture], cases: Collection[str], tried: Tried, seed: int = 0) -> dict[str, Scores]:
    """For "all", and for each field."""
    table: dict[tuple[str, str, str], list[float]] = defaultdict(list)
    with ProcessPoolExecutor() as workers:
        for key, value in chain.from_iterable(workers.map(partial(_measured, cases, tried, seed), pictures)):
            table[key].append(value)
            table["all", *key[1:]].append(value)
    means: dict[str, Scores] = {"all": {}}
    for (field, row, measure), values in table.items():
        means.setdefault(field, {}).setdefault(row, {"trials": len(values)})[measure] = fmean(values)
    return means


def show(title: str, table: dict[str, Scores]) -> None:
    """Every measure over all the fields, and then each row's main one for each field."""

    def cell(field: str, row: str, measure: str) -> str:
        value = table[field].get(row, {}).get(measure)
        return ("" if value is None else format(value, MEASURES[measure])).rjust(8)

    fields = sorted(table.keys() - {"all"})
    print(f"\n{title}\n{'':22}", *(name[:8].rjust(8) for name in (*MEASURES, "|", *fields)))
    for row in sorted(table["all"], key=lambda row: (list(CASES).index(row.rpartition(", ")[0]), row)):
        main = next(measure for measure in ("changed", "lead", "left") if measure in table["all"][row])
        overall = (cell("all", row, measure) for measure in MEASURES)
        print(f"{row:22}", *overall, "|".rjust(8), *(cell(field, row, main) for field in fields), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--case", action="append", choices=CASES, help="the default is all")
    parser.add_argument("--held-out", action="store_true", help="only the sources that a fit does not see")
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    pictures = pictures_in(given.pictures, held_out=given.held_out or None)
    show(f"{len(pictures)} pictures", scores(pictures, given.case or list(CASES), Tried(), given.seed))


if __name__ == "__main__":
    main()
