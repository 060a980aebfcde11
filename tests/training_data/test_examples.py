"""The examples that the network learns from. PyTorch is not needed."""

import shutil

import numpy as np
import pytest
from pictures import sample, save

from denoise_cli.detection.learned.network import NAMES, WEIGHTS, load_weights
from training import acceptance
from training import pictures as source
from training.damage import example


@pytest.fixture
def photographs(tmp_path, monkeypatch):
    monkeypatch.setattr(source, "DRAWINGS", 10)
    for number in range(30):
        save(tmp_path / f"{number}.png", sample("coffee")[3 * number :][:99, :99])
    return tmp_path


def test_some_photographs_are_never_trained_on(photographs):
    used, aside = ({*source.photograph_files(photographs, held_out=side)} for side in (False, True))
    assert (len(used | aside), used & aside, 0 < len(aside) < 8) == (30, set(), True)


@pytest.mark.parametrize("channels", [1, 3])
def test_examples_are_seeded_and_clean_ones_are_their_own_target(photographs, channels):
    pool = source.Pictures(photographs, seed=0)
    first, again = (
        [example(pool, 48, channels, np.random.default_rng(n)) for n in range(120)] for _ in range(2)
    )
    np.testing.assert_array_equal([e.damaged for e in first], [e.damaged for e in again])
    assert {e.damaged.shape for e in first} == {e.target.shape for e in first} == {(48, 48, channels)}
    clean = [e for e in first if not (e.has_impulses or e.smeared)]
    assert clean
    assert all(np.array_equal(e.damaged, e.target) for e in clean)
    assert np.median([np.abs(e.damaged - e.target.astype(int)).max() for e in first if e.has_impulses]) > 99


@pytest.mark.parametrize(
    ("gain", "is_trial", "disagreement", "status", "is_shipped"),
    [
        (1, False, 0.1, 0, True),
        (1, True, 0.1, 0, False),
        (1, False, 9, 1, False),
        (0.3, False, 0.1, 1, False),
        (np.nan, False, 0.1, 1, False),
    ],
)
def test_weights_are_shipped_only_if_both_pass(
    photographs, monkeypatch, gain, is_trial, disagreement, status, is_shipped
):
    monkeypatch.setattr(acceptance, "EXAMPLES", 20)
    package, candidates = shutil.copytree(WEIGHTS, photographs / "package"), []
    for channels, name in NAMES.items():
        weights, is_last = load_weights(package / f"{name}.npz"), channels == 3
        weights["head"] *= gain if is_last else 1
        np.savez(path := photographs / f"{name}.npz", **weights)
        candidates.append(acceptance.Candidate(path, channels, is_trial and is_last, disagreement * is_last))
    assert acceptance.ship(candidates, source.Pictures(photographs, seed=0), package) == status
    for path in (candidate.path for candidate in candidates):
        assert (package / path.name).read_bytes() == (
            path if is_shipped else WEIGHTS / path.name
        ).read_bytes()
