"""What each piece that the dust network marks is worth, so that a choice among them is quick to score."""

from statistics import fmean
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.dust.detector import predicted
from denoise_cli.detection.dust.network import NETWORK
from denoise_cli.detection.dust.pieces import (
    Pieces,
    Selection,
    Tuning,
    corrections,
    dirtiness_of,
    margins,
    pieces_in,
)
from denoise_cli.detection.networks import load_weights, sigmoid
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.image.levels import infer_range
from denoise_cli.runtime.arrays import Array
from training.corpus import Picture
from training.score import trials

CASES = ("dust", "film", "tidy film", "clean film")
UNSEEN_ERROR = 1.0
"""Added to a frame's mean squared error, so that harm to a clean one has a finite cost."""
SOFTNESS = 0.3
"""In logits. A choice that is this soft gives the merit a slope."""


class Frame(NamedTuple):
    pixels: int
    error: float
    """Its mean squared error as it is."""
    pieces: list[Pieces]
    savings: list[Array]
    """By how much each piece's repair lowers that error."""


def frames_of(picture: Picture) -> list[Frame]:
    frames, weights = [], load_weights(WEIGHTS / f"{NETWORK}.npz")
    for _, (clean, damaged, *_), _ in trials(picture, CASES):
        places, prediction = predicted(damaged, 1, infer_range(damaged), weights, 1, lambda pixels: None)
        errors = (clean - damaged.astype(np.float32)).reshape(-1, clean.shape[2])
        frames.append(frame := Frame(len(errors), float(np.square(errors).mean()), [], []))
        for _, members, labels, pieces in pieces_in(places, prediction, clean.shape[:2]):
            before = errors[places[members]].T
            after = before - corrections(prediction, members, Tuning())
            frame.pieces.append(pieces)
            frame.savings.append(np.bincount(labels, (before**2 - after**2).mean(axis=0)) / frame.pixels)
    return frames


def merit(frames: list[Frame], selection: Selection) -> float:
    """The mean gain in dB."""
    return fmean(_gain(frame, selection) for frame in frames)


def _gain(frame: Frame, selection: Selection) -> float:
    saved = sum(
        sigmoid(margins(pieces, dirtiness_of(pieces, frame.pixels, selection), selection) / SOFTNESS)
        @ savings
        for pieces, savings in zip(frame.pieces, frame.savings, strict=True)
    )
    return float(-10 * np.log10(1 - saved / (frame.error + UNSEEN_ERROR)))
