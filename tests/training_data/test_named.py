"""The scorer and the examples for the named detectors."""

import instruments
import numpy as np
import pytest
from pictures import cat

from denoise_cli.detection.lines.stuck import STUCK_ABRUPTNESS
from denoise_cli.detection.sharp.classifier import log_odds
from training.deciding.sources import Picture, Pool
from training.named import tune
from training.named.score import measures, scores
from training.sharp.examples import Pools, examples

SKY = Picture("stars", "sky", instruments.night_sky(np.random.default_rng(0), 120, 1.4)[..., None])


def test_the_measures_of_a_repair_that_takes_half_a_spike_and_a_fifth_of_the_signal():
    clean = np.zeros((20, 20, 1))
    clean[2, 2] = 50
    damaged, restored = clean.copy(), clean.copy()
    damaged[15, 15], restored[15, 15], restored[2, 2] = 80, 40, 40
    assert measures(clean, damaged, restored) == (0.5, 0.2)


def test_the_shipped_classifier_agrees_with_the_labels_of_new_examples():
    made = examples(
        Pools(Pool([Picture("photos", "cat", cat(160))]), Pool([SKY])), 40, np.random.default_rng(1)
    )
    odds = log_odds(made.features.astype(np.float32))[np.arange(len(made.kinds)), made.kinds]
    assert 0.1 < made.is_defect.mean() < 0.6
    assert ((odds > 0) == made.is_defect).mean() > 0.9


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_constant_that_is_tried_reaches_the_detector():
    shipped, timid = (
        scores([SKY], ["tracks"], constants)["tracks"]
        for constants in ({}, {"sharp.search.FALSE_POSITIVE_COST": 1e99})
    )
    assert shipped.left < 0.5 < timid.left


def test_tuning_walks_to_the_least_loss(monkeypatch):
    start = STUCK_ABRUPTNESS

    def loss(constants):
        return 1 + np.log(constants.get("lines.stuck.STUCK_ABRUPTNESS", start) / (2 * start)) ** 2

    monkeypatch.setattr(tune, "scores", lambda pictures, names, constants: constants)
    monkeypatch.setattr(tune, "total_loss", loss)
    assert tune.tuned("lines.stuck", []) == {
        "lines.stuck.STUCK_ABRUPTNESS": pytest.approx(2 * start, rel=0.1)
    }
