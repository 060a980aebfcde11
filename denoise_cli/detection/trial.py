"""Tries the remedy for each suspected damage on a few tiles, and weighs what it would remove."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from denoise_cli.detection.dispatch import find_noise
from denoise_cli.detection.plainness import Pieces, pieces_of
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.detection.table import REMEDIES
from denoise_cli.detection.weighing import Verdict, Weighing
from denoise_cli.image.findings import Suspicions
from denoise_cli.image.planes import sensor_planes
from denoise_cli.runtime.arrays import Array, equal_to
from denoise_cli.runtime.threads import ordered_map

TILE = 160
"""The side of the tiles that a detector is tried on. A faint line needs 100 samples to show."""
TILES = 4
"""More cost time, and seldom change the verdict."""
ALIGNMENT = 8
"""Tiles keep to JPEG's grid, and to a mosaic's."""
WHOLE_TILES = 6
"""A frame with no more area than this many tiles is tried whole, which costs little more."""
PLAIN_CONTRAST = 6.0
"""A piece that stands out by this many times the scatter around it counts half."""
SPECK_LENGTH = 24
"""In pixels. A hair or a line counts as one speck for each such length."""
NEARLY_AS_GOOD = 0.85
"""Of remedies and their variants, the first is taken that removes this share of what the best does."""
LEAST_ADDED = 0.15
"""A further remedy must remove this share of what the first does."""
ONE_SIDED = 0.9
"""If this share of what is plain is bright, or dark, the remedy is told so."""


class Trial(NamedTuple):
    seen: str
    options: Mapping[str, Any]
    pieces: list[Pieces]
    """In each tile, and in each plane of a mosaic."""

    def plain(self, taken: list[Array] | None = None) -> Array:
        """How far each piece counts, negative if it is dark. Those mostly at `taken` places do not."""
        found = []
        for number, (places, labels, weights, contrasts, lengths) in enumerate(self.pieces):
            powers = (contrasts / PLAIN_CONTRAST).clip(-9, 9) ** 4
            is_new = (
                np.bincount(labels, weights * (0.5 - np.isin(places, taken[number] if taken else ()))) > 0
            )
            found.append(
                is_new * np.sign(contrasts) * (lengths / SPECK_LENGTH).clip(1) * powers / (1 + powers)
            )
        return np.concatenate(found)

    def evidence(self, taken: list[Array] | None = None) -> float:
        return float(abs(self.plain(taken)).sum())


def _tiles(scene: Scene, settings: Detection, suspicions: Suspicions) -> list[Scene]:
    """With the holes and NaN ignored, since those are not on trial."""
    shape, side = np.array(scene.image.shape[:2]), TILE * (1 + settings.bayer)
    windows = [np.s_[:, :]]
    if shape.prod() > WHOLE_TILES * side**2:
        corners = (np.multiply(suspicions.centres(TILES, TILE, None), shape) - side / 2).clip(
            0, (shape - side).clip(0)
        )
        corners = np.unique(-(-corners.astype(int) // ALIGNMENT) * ALIGNMENT, axis=0)
        windows = [np.s_[top : top + side, left : left + side] for top, left in corners]
    tiles = []
    for window in windows:
        ignored = ~np.isfinite(image := scene.image[window])
        for value in settings.reserved:
            ignored |= equal_to(image, value)
        ignored |= scene.ignored is not None and scene.ignored[window]
        tiles.append(Scene(image, ignored if ignored.any() else None, 1))
    return tiles


def _tried(seen: str, tiles: list[Scene], settings: Detection, jobs: int | None) -> Trial:
    detector, remedy = REMEDIES[seen]

    caution = remedy.on_tiles if len(tiles) > 1 else {}

    def pieces_in(job: tuple[Scene, Mapping[str, Any]]) -> list[Pieces]:
        tile, own = job
        found = find_noise(tile, replace(settings, noises=(detector.name,), own={**own, **caution}), None)
        # Wide spots that hold much of the signal are stars or reflections.
        mask = found.mask & (not (own and "much signal" in found.seen))
        image = with_stand_ins(tile.image, tile.ignored)
        return [pieces_of(image[plane], mask[plane]) for plane in sensor_planes(image, settings.bayer)]

    trials = []
    for own in remedy.variants:
        found = ordered_map(pieces_in, [(tile, own) for tile in tiles], jobs)
        trials.append(
            Trial(seen, {"noise": detector.name, **own}, [part for parts in found for part in parts])
        )
    most = max(trial.evidence() for trial in trials)
    best = next(trial for trial in trials if trial.evidence() >= NEARLY_AS_GOOD * most)
    if (
        remedy.is_one_sided
        and not settings.only
        and abs(lean := best.plain().sum()) > (2 * ONE_SIDED - 1) * most
    ):
        return best._replace(options={**best.options, "only": "salt" if lean > 0 else "pepper"})
    return best


def trials(scene: Scene, settings: Detection, suspicions: Suspicions, names: list[str]) -> list[Trial]:
    """For those names, and then for the impulses that are repaired anyway."""
    tiles = _tiles(scene, settings, suspicions)
    return [_tried(name, tiles, settings, scene.jobs) for name in (*names, *suspicions.repaired)]


def judged(
    tried: list[Trial], suspicions: Suspicions, weighing: Weighing, least_odds: float = 0
) -> list[Verdict]:
    """Those that pass come first, and each is judged by what the ones before it would leave."""
    taken, verdicts = [np.zeros(0, int) for _ in tried[0].pieces], list[Verdict]()

    def take(trial: Trial) -> None:
        taken[:] = (np.union1d(places, own.places) for places, own in zip(taken, trial.pieces, strict=True))

    def verdict(trial: Trial) -> Verdict:
        prior, evidence = suspicions.odds[trial.seen], trial.evidence(taken)
        odds = weighing.odds(trial.seen, prior, evidence)
        # Once a remedy has passed, the picture's being damaged is no evidence for another.
        passes = odds > 0 and evidence > LEAST_ADDED * verdicts[0].evidence if verdicts else odds > least_odds
        return Verdict(trial.seen, trial.options, prior, evidence, passes, odds)

    waiting = [trial for trial in tried if trial.seen not in suspicions.repaired]
    for trial in tried[len(waiting) :]:
        take(trial)
    while passing := {place: one for place, one in enumerate(map(verdict, waiting)) if one.passes}:
        most = max(one.evidence for one in passing.values())
        place = next(place for place, one in passing.items() if one.evidence >= NEARLY_AS_GOOD * most)
        verdicts.append(passing[place])
        take(waiting.pop(place))
    return [*verdicts, *map(verdict, waiting)]
