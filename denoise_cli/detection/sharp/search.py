"""Asks the classifier about each candidate, and then about the neighbours of those that are defects."""

import math
from collections.abc import Callable

import numpy as np

from denoise_cli.detection.residuals import calibrate
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.sharp.candidates import Candidates, find_candidates
from denoise_cli.detection.sharp.classifier import HOT_PIXELS, SCREEN, log_odds, perceptron
from denoise_cli.detection.sharp.features import Frame
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.components import fringe
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

FALSE_POSITIVE_COST = 3.0
"""Replacing a sample of the picture is this many times as bad as leaving one of a defect."""
LENIENCY = 1.2
"""The log odds that a defect needs fall by this much for each unit of threshold under the default."""
SCREEN_MARGIN = 3.0
"""A candidate whose log odds at a glance fall short by more than this gets no closer look."""
EDGE_SIGMAS = 2.0
"""A defect's neighbour that is nearer to the median than this is not worth asking about."""
GROWTHS = 6
CHUNK = 4096

Decide = Callable[[Frame, int, Candidates, int], Array]
"""Given a frame, its channel, some candidates and the round of growth: which of them are defects."""


def search(
    scene: Scene, threshold: float, signs: tuple[int, ...], decide: Decide, with_ringing: bool = True
) -> Array:
    """Ringing is what compression leaves beside a defect, and may go the other way."""
    image = np.ascontiguousarray(scene.image)
    mask = np.zeros(image.shape, bool)
    for channel in range(image.shape[2]):
        plane, flagged = image[..., channel], np.zeros(image.shape[:2], bool)
        calibration = calibrate(plane)
        candidates = find_candidates(plane, calibration, threshold, scene.jobs)
        for sign in signs:
            found = candidates.subset(sign * candidates.residual > 0)
            frame = Frame(image, channel, calibration, sign, found)
            for growth in range(GROWTHS + 1):
                if not found.places.size:
                    break
                found = found.subset(decide(frame, channel, found, growth))
                frame.flag(found.places)
                flagged.ravel()[found.places] = True
                mask.ravel()[found.places * image.shape[2] + channel] = True
                # A neighbour goes with the highest defect that it borders.
                order = np.argsort(-sign * found.residual)
                beside, parents = fringe(found.places[order], order, flagged)
                found = found.subset(parents)._replace(places=beside)
                deviations = frame.deviations(found)
                found = found.subset((abs(deviations) if with_ringing else deviations) > EDGE_SIGMAS)
    return mask


def sharp_defects(
    scene: Scene, settings: Detection, kind: int, signs: tuple[int, ...] | None = None
) -> Array:
    threshold = THRESHOLD.of(settings)
    least_odds = math.log(FALSE_POSITIVE_COST) - LENIENCY * max(THRESHOLD.default - threshold, 0)

    def decide(frame: Frame, channel: int, found: Candidates, growth: int) -> Array:
        def in_chunk(start: int) -> Array:
            chunk = found.subset(np.s_[start : start + CHUNK])
            is_defect = np.ones(chunk.places.size, bool)
            # The screen sees neither a defect next door nor the rest of a track.
            if kind == HOT_PIXELS and not growth:
                is_defect = perceptron(frame.glance(chunk), SCREEN)[:, kind] > least_odds - SCREEN_MARGIN
            is_defect[is_defect] = log_odds(frame.features(chunk.subset(is_defect)))[:, kind] > least_odds
            if kind == HOT_PIXELS:
                is_defect[is_defect] = ~frame.are_wide(chunk.subset(is_defect))
            return is_defect

        return np.concatenate(list(ordered_map(in_chunk, range(0, found.places.size, CHUNK), scene.jobs)))

    return search(scene, threshold, signs or SIGNS[settings.only], decide, not settings.only)
