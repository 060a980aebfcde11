"""Asks the classifier about each candidate, and then about the neighbours of those that are defects."""

import math
from collections.abc import Callable

import numpy as np

from denoise_cli.detection.residuals import calibrate
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import SIGNS, Detection
from denoise_cli.detection.sharp import crowd
from denoise_cli.detection.sharp.candidates import Candidates, find_candidates
from denoise_cli.detection.sharp.classifier import (
    HOT_PIXELS,
    NETWORK,
    SCREEN,
    log_odds,
    padded_weights,
    perceptron,
)
from denoise_cli.detection.sharp.features import Frame, Shapes
from denoise_cli.detection.sharp.tuning import Tuning
from denoise_cli.detection.table import THRESHOLD
from denoise_cli.image.components import fringe
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map
from denoise_cli.runtime.tuning import tried_or

GROWTHS = 6
"""A defect grows by at most this many pixels. A longer track has several candidates of its own."""
CHUNK = 4096
"""Candidates that are judged together. More take memory, and fewer take time."""

Decide = Callable[[Frame, int, Candidates, int], Array]
"""Given a frame, its channel, some candidates and the round of growth: which of them are defects."""


def search(
    scene: Scene,
    threshold: float,
    signs: tuple[int, ...],
    decide: Decide,
    tuning: Tuning,
    with_ringing: bool = True,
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
                found = found.subset((abs(deviations) if with_ringing else deviations) > tuning.edge_sigmas)
    return mask


def sharp_defects(
    scene: Scene, settings: Detection, kind: int, signs: tuple[int, ...] | None = None
) -> Array:
    threshold, tuning = THRESHOLD.of(settings), tried_or(Tuning(), settings.tunings)
    least_odds = math.log(tuning.false_positive_cost) - tuning.leniency * max(
        THRESHOLD.default - threshold, 0
    )
    weights = padded_weights(settings.weights_of(NETWORK))

    def decide(frame: Frame, channel: int, found: Candidates, growth: int) -> Array:
        def in_chunk(start: int) -> tuple[Array, ...]:
            chunk = found.subset(np.s_[start : start + CHUNK])
            odds, is_near = np.zeros(chunk.places.size, np.float32), np.ones(chunk.places.size, bool)
            shapes = None if growth else frame.shapes(chunk)
            # The screen sees neither a defect next door nor the rest of a track.
            if kind == HOT_PIXELS and shapes:
                odds = perceptron(weights, frame.screening_features(chunk), SCREEN)[:, kind]
                is_near = (odds > least_odds - tuning.screen_margin) | (shapes.loneness > 0) | shapes.is_faint
            odds[is_near] = log_odds(weights, frame.features(chunk.subset(is_near)), tuning)[:, kind]
            return odds, is_near, *(shapes or ())

        chunks = ordered_map(in_chunk, range(0, found.places.size, CHUNK), scene.jobs)
        odds, is_near, *columns = map(np.concatenate, zip(*chunks, strict=True))
        if growth:
            odds += tuning.edge_gain
        else:
            odds += tuning.faint_gain * (shapes := Shapes(*columns)).is_faint
            odds += crowd.gains(abs(found.residual), odds, shapes, kind, tuning)
        is_defect = np.asarray(is_near & (odds > least_odds))
        if kind == HOT_PIXELS:
            for start in range(0, (at := np.flatnonzero(is_defect)).size, CHUNK):
                is_defect[at[start:][:CHUNK]] = ~frame.are_wide(found.subset(at[start:][:CHUNK]))
        return is_defect

    return search(scene, threshold, signs or SIGNS[settings.only], decide, tuning, not settings.only)
