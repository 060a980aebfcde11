"""The checks that new weights must pass before they replace the shipped ones. PyTorch is not needed."""

import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.network import load_weights, read
from training.damage import example
from training.pictures import Pictures

EXAMPLES, SIDE = 1000, 48
LARGEST_DISAGREEMENT = 0.5
"""In grey levels, between PyTorch and the package, whose weights are rounded to float16."""
LARGEST_LOSS_DB = 0.1
"""Against the shipped weights. Less may turn away a sound run for its seed alone."""
ERROR_FLOOR = 5
"""Added to a patch's squared error before the logarithm, so that easy patches do not take over."""


class Candidate(NamedTuple):
    path: Path
    channels: int
    is_trial: bool
    disagreement: float


def _gain_db(candidate: Candidate, shipped: Path, pictures: Pictures) -> float:
    random, errors = np.random.default_rng(0), []
    both = load_weights(shipped), load_weights(candidate.path)
    for _ in range(EXAMPLES):
        made = example(pictures, SIDE, candidate.channels, random)
        damaged, target = (a.transpose(2, 0, 1).astype(np.float32) for a in (made.damaged, made.target))
        errors.append([np.mean((read(damaged[None], weights).estimate - target) ** 2) for weights in both])
    old, new = 10 * np.log10(np.array(errors) + ERROR_FLOOR).mean(axis=0)
    return float(old - new)


def install(paths: list[Path], package: Path) -> None:
    """All are copied before any takes its place."""
    copies = [shutil.copyfile(path, package / f"{path.name}.partial") for path in paths]
    for copy in copies:
        copy.replace(copy.with_suffix(""))
    print(f"Shipped to {package}.")


def ship(candidates: list[Candidate], held_out: Pictures, package: Path) -> int:
    """Copy all the candidates into the package, or none. Returns the exit status."""
    passed = True
    for candidate in candidates:
        gain = _gain_db(candidate, package / candidate.path.name, held_out)
        passed &= gain >= -LARGEST_LOSS_DB and candidate.disagreement <= LARGEST_DISAGREEMENT
        print(
            f"{candidate.path}: {gain:+.2f} dB against the shipped weights, "
            f"and within {candidate.disagreement:.3f} grey levels of PyTorch"
        )
    if any(candidate.is_trial for candidate in candidates):
        print("This was a trial run, so the shipped weights stay.")
        return 0
    if not passed:
        print("The new weights failed their checks, so the shipped ones stay.")
        return 1
    install([candidate.path for candidate in candidates], package)
    return 0
