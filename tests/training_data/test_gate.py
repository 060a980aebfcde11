"""The scorer, the gate and the tuner. PyTorch is not needed."""

import json
import shutil
from typing import NamedTuple

import instruments
import numpy as np
import pytest
from histories import LOOKS
from pictures import cat, face
from skimage.metrics import peak_signal_noise_ratio

from denoise_cli import add_noise
from denoise_cli.detection.networks import load_weights
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.detection.sharp.features import CONTEXT
from denoise_cli.detection.sharp.tuning import Tuning
from training import score, ship, tune
from training.corpus import Picture
from training.models.table import MODELS
from training.simulate.trials import Trial

pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
SKY = Picture("stars", "sky", instruments.night_sky(np.random.default_rng(0), 120, 1.4)[..., None])
PICTURES = [SKY, Picture("photos", "cat", cat(96)), Picture("photos", "face", face(96)[..., None])]
PICTURES.append(Picture("photos", "dithered", LOOKS["dithered"](face(96))))


def test_the_measures_of_a_repair_of_impulses():
    clean, where = np.full((100, 100, 1), 90, np.uint8), np.tri(100, k=-50, dtype=bool)
    made = Trial(clean, np.where(where[..., None], add_noise(clean, 0.01, seed=0), clean), where)
    restored = clean.copy()
    restored[0, 50:] = 200
    found = score.against_medians(made, restored)
    assert found["lead"] == pytest.approx(peak_signal_noise_ratio(clean, restored) - score.MOST_DB)
    assert (found["losses"], found["spills"]) == (True, True)
    assert not any(score.against_medians(made, clean).values())


def test_the_measures_of_a_repair_that_takes_half_a_spike_and_a_twentieth_of_the_signal():
    clean = np.zeros((20, 20, 1))
    clean[2, 2] = 100
    damaged, restored = clean.copy(), clean.copy()
    damaged[15, 15], restored[15, 15], restored[2, 2] = 80, 40, 95
    found = score.left_and_harm(Trial(clean, damaged, None), restored)
    assert found == {"left": 0.5, "eaten": True, "loss": 0.5 + score.HARM_COST / 20}


@pytest.fixture
def package(tmp_path, monkeypatch):
    """A copy of the weights. The gate's pictures are few, to save time."""
    monkeypatch.setattr(ship, "picture_sets", lambda held_out: {ship.BUILT_IN: PICTURES})
    return shutil.copytree(WEIGHTS, tmp_path / "package")


def changed(name, folder, change):
    weights = {key: array.copy() for key, array in load_weights(WEIGHTS / f"{name}.npz").items()}
    change(weights)
    np.savez(path := folder / "new.npz", **weights)
    return path


def blind(weights):
    weights["whether.bias"][0] += 99


def trigger_happy(weights):
    weights["whether.bias"][0] -= 99
    weights["where.bias"][2] += 99


def blind_at_8_bits(weights):
    """The feature that marks an 8-bit frame is the last but one before the context."""
    weights["0"][CONTEXT.start - 2, 0] = 1e3
    for name in "123":
        weights[name][0] = 0
    weights["1"][0, 0], weights["2"][0, 0], weights["3"][0] = 1, 1, -1


@pytest.mark.parametrize(
    ("name", "ruin", "fault"),
    [
        ("auto", blind, "exact, 8-bit: lead"),
        ("auto", trigger_happy, "none, 8-bit: changed"),
        ("grey", lambda weights: weights["head"].__imul__(0.3), "random, grey, 8-bit: lead"),
        ("colour", lambda weights: weights["head.bias"].__isub__(9), "random, colour, 8-bit: lead"),
        ("sharp", blind_at_8_bits, "hot pixels, 8-bit: loss"),
    ],
)
def test_ruined_weights_stay_out_even_if_the_shipped_ones_no_longer_run(package, capsys, name, ruin, fault):
    ship.record(name, [], package)
    np.savez(package / f"{name}.npz", of_another_shape=np.zeros(3))
    before = {path: path.read_bytes() for path in package.iterdir()}
    assert ship.ship(name, changed(name, package.parent, ruin), [], is_test_run=False, folder=package) == 1
    assert fault in capsys.readouterr().out
    assert {path: path.read_bytes() for path in package.iterdir()} == before


@pytest.mark.parametrize("is_test_run", [False, True])
def test_only_a_full_fit_is_shipped_and_its_scores_with_it(package, is_test_run):
    ship.record("sharp", [], package)
    stored = json.loads((package / "sharp.json").read_text())
    stored[ship.BUILT_IN]["tracks, deep"]["loss"] += 1
    (package / "sharp.json").write_text(json.dumps(stored))
    new = changed("sharp", package.parent, lambda weights: None)
    assert ship.ship("sharp", new, [], is_test_run=is_test_run, folder=package) == 0
    assert ((package / "sharp.npz").read_bytes() == new.read_bytes()) != is_test_run
    assert (json.loads((package / "sharp.json").read_text()) == stored) == is_test_run


def test_without_stored_scores_nothing_replaces_shipped_weights(package):
    (package / "sharp.json").unlink()
    assert ship.ship("sharp", WEIGHTS / "sharp.npz", [], is_test_run=False, folder=package) == 1


@pytest.mark.parametrize(
    ("new", "fault"),
    [
        ({"a": {"before": 20, "lead": 4.95}}, None),
        ({"a": {"before": 20, "lead": 4.8}}, "lead"),
        ({"a": {"before": 20, "lead": np.nan}}, "lead"),
        ({"a": {"before": 21, "lead": 9}}, "other trials"),
        ({}, "other trials"),
    ],
)
def test_what_counts_as_falling_short(new, fault):
    found = list(ship.shortfalls(new, {"a": {"before": 20, "lead": 5}}))
    assert [fault in line for line in found] == [True] * bool(fault)


@pytest.mark.parametrize("name", MODELS)
def test_every_network_has_scores_beside_it_for_8_bit_pictures(name):
    stored = json.loads((WEIGHTS / f"{name}.json").read_text())[ship.BUILT_IN]
    assert min(stored[f"{case}, 8-bit"]["trials"] for case in MODELS[name].cases) >= 50


def test_a_tried_constant_reaches_the_detector_and_no_later_run():
    timid, shipped = (
        score.scores([SKY], ["tracks"], score.Tried(tunings=tunings))["all"]["tracks, deep"]["left"]
        for tunings in ((Tuning(false_positive_cost=1e99),), ())
    )
    assert shipped < 0.5 < timid


@pytest.mark.parametrize(
    "name", [name for name in tune.RECORDS if "-0." not in name or name.endswith("grey-0.5")]
)
def test_the_merit_of_every_record_depends_on_it(name):
    shipped, merit = tune.RECORDS[name]
    other = shipped._replace(**{key: v / 3 for key, v in shipped._asdict().items() if isinstance(v, float)})
    assert merit(PICTURES[:4], shipped) != merit(PICTURES[:4], other)


def test_tuning_walks_to_the_best_values():
    class Record(NamedTuple):
        share: float = 0.5
        rounds: int = 8
        idle: float = 1.0

    def merit(record):
        return -(np.log(record.share / 1.0) ** 2) - np.log(record.rounds / 4) ** 2

    assert tune.tuned(Record(), merit) == (1.0, 4, 1.0)
