"""Trials of remedies on clean and damaged pictures, kept so that a weighing of them is quick to score."""

from collections.abc import Mapping
from itertools import islice
from statistics import fmean
from typing import NamedTuple

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection import trial
from denoise_cli.detection.networks import sigmoid
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.weighing import Weighing, screened, worth_a_trial
from denoise_cli.options import choose_detection
from denoise_cli.runtime.arrays import Array
from training.corpus import Picture
from training.score import trials

CASES = ("none", "exact", "inexact", "hot pixels", "tracks", "lines", "spots", "dust", "film", "tidy film")
LEAST_PRIOR = -4.0
"""No weighing tries a remedy at lower log odds."""
FALSE_ADVICE_COST = 3
"""Advice on a clean picture is this many times as bad as silence on a damaged one."""
TRIAL_COST = 0.1
"""The same for each trial on a clean picture, which takes time."""
SOFTNESS = 0.5
"""In log odds. A verdict that is this soft gives the merit a slope."""


class Frame(NamedTuple):
    is_damaged: bool
    priors: Mapping[str, float]
    tried: list[trial.Trial]


def _frame(image: Array, is_damaged: bool) -> Frame | None:
    """None if the bare command would repair it."""
    scene, settings = Scene(image, jobs=1), choose_detection()
    suspicions = pipeline.detect(scene, choose_detection("any")).suspicions
    if suspicions is None or suspicions.repaired:
        return None
    suspicions = screened(scene, settings, suspicions, Weighing())
    tried = trial.trials(scene, settings, suspicions, worth_a_trial(suspicions, settings, LEAST_PRIOR))
    return Frame(is_damaged, suspicions.odds, tried)


def frames_of(picture: Picture) -> list[Frame]:
    firsts = {case: made for case in CASES for case, made, _ in islice(trials(picture, [case]), 1)}
    return list(filter(None, (_frame(made.damaged, case != "none") for case, made in firsts.items())))


def _worth(frame: Frame, weighing: Weighing) -> float:
    tried = [one for one in frame.tried if frame.priors[one.seen] > weighing.least_prior]
    odds = [weighing.odds(one.seen, frame.priors[one.seen], one.evidence()) for one in tried]
    advised = float(sigmoid(np.array(max(odds, default=-np.inf) / SOFTNESS)))
    return advised if frame.is_damaged else -FALSE_ADVICE_COST * advised - TRIAL_COST * len(tried)


def merit(frames: list[Frame], weighing: Weighing) -> float:
    """Ten times the share of the damaged pictures that get advice, less the costs on the clean ones."""
    groups = ([frame for frame in frames if frame.is_damaged == side] for side in (True, False))
    return 10 * sum(fmean(_worth(frame, weighing) for frame in group) for group in groups)
