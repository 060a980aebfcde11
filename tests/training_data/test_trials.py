"""The classifier's simulated trials and its scorer. PyTorch is not needed."""

import shutil
from functools import partial

import numpy as np
import pytest
from pictures import face, sample, save, sensor_frame
from skimage.metrics import peak_signal_noise_ratio

from denoise_cli import add_noise
from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT, WEIGHTS
from denoise_cli.detection.auto.features import BINS, FACTS
from denoise_cli.detection.learned.network import load_weights
from training.deciding import score
from training.deciding.defects import SIMULATED
from training.deciding.examples import batch
from training.deciding.sources import Picture, Pool, pictures_in
from training.deciding.trials import clean_picture, trial

PHOTOGRAPHS = [
    Picture("photos", name, np.atleast_3d(sample(name))[:96, :96]) for name in ("camera", "coffee")
]
PHOTOGRAPHS.append(Picture("sensors", "hot", sensor_frame()[0][:128, :128, None]))


def test_pictures_of_one_source_are_held_out_together(tmp_path):
    names = {f"{source}-{number}": source for source in range(20) for number in range(2)}
    for name in names:
        save(tmp_path / "field" / f"{name}.png", face(8))
    (tmp_path / "sources.csv").write_text("name,repo\n" + "".join(f"{n},{s}\n" for n, s in names.items()))
    used, aside = ({names[p.name] for p in pictures_in(tmp_path, held_out=side)} for side in (False, True))
    assert (len(used | aside), used & aside, len(aside) > 0) == (20, set(), True)


def test_trials_are_seeded_varied_and_true_to_their_labels():
    draw = partial(clean_picture, Pool(PHOTOGRAPHS))
    first, again = ([trial(draw, (64, 80), np.random.default_rng(n)) for n in range(150)] for _ in range(2))
    for made, same in zip(first, again, strict=True):
        np.testing.assert_array_equal(made.damaged, same.damaged, strict=True)
        changed = (made.damaged != made.clean).any(axis=2)
        assert (changed.shape, changed.any()) == ((64, 80), made.kinds.any())
        if made.kinds.max() == EXACT:
            assert not changed[made.kinds == CLEAN].any()
            assert np.unique(made.damaged[made.damaged != made.clean]).size <= 2
    assert {(made.kinds.min(), made.kinds.max()) for made in first} >= {
        (0, 0),
        (0, 1),
        (1, 1),
        (0, 2),
        (INEXACT, 2),
    }
    assert {made.damaged.dtype.name for made in first} >= {"uint8", "uint16", "float32"}
    assert tuple(SIMULATED) == DEFECTS


def test_a_batch_has_what_the_classifier_takes():
    made = batch(Pool(PHOTOGRAPHS), np.random.default_rng(3))
    assert (made.blocks.shape, made.frames.shape[1]) == ((*made.kinds.shape, BINS), BINS + FACTS)
    np.testing.assert_array_equal(made.cover > 0, made.kinds > 0)


def test_the_measures():
    clean, where = np.full((100, 100, 1), 90, np.uint8), np.tri(100, k=-50, dtype=bool)
    damaged, restored = np.where(where[..., None], add_noise(clean, 0.01, seed=0), clean), clean.copy()
    restored[0, 50:] = 200
    found = score.measures(clean, damaged, restored, where)
    assert found["lead"] == pytest.approx(peak_signal_noise_ratio(clean, restored) - score.MOST_DB)
    assert (found["losses"], found["spills"]) == (True, True)
    assert not any(score.measures(clean, damaged, clean, where).values())


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
@pytest.mark.parametrize(
    ("bias", "is_trial", "status", "is_shipped"),
    [(0, False, 0, True), (0, True, 0, False), (99, False, 1, False), (-99, False, 1, False)],
)
def test_only_a_full_fit_that_scores_well_is_shipped(tmp_path, bias, is_trial, status, is_shipped):
    shipped, weights = (
        shutil.copytree(WEIGHTS.parent, tmp_path / "package") / WEIGHTS.name,
        load_weights(WEIGHTS),
    )
    weights["whether.bias"][CLEAN] += bias
    weights["where.bias"][INEXACT] -= bias
    np.savez(new := tmp_path / WEIGHTS.name, **weights)
    assert score.ship(new, shipped, PHOTOGRAPHS, is_trial=is_trial) == status
    assert shipped.read_bytes() == (new if is_shipped else WEIGHTS).read_bytes()
