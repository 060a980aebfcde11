"""Fits the classifier, and ships it if it scores well enough: python -m training.deciding.fit PICTURES"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy
from tqdm import tqdm

from denoise_cli.detection.auto.classifier import CLEAN, WEIGHTS
from training.deciding.examples import LOG_UNIT, Batch, batch
from training.deciding.model import Classifier
from training.deciding.score import ship
from training.deciding.sources import Pool, pictures_in
from training.muon import muon_step

BATCHES, HELD_OUT_BATCHES, EPOCHS, BATCHES_A_STEP = 12_000, 200, 6, 6
MUON_RATE, ADAM_RATE = 0.01, 0.003
WARM_UP, COOLING_SHARE = 50, 0.7
DEFECT_WEIGHT, MAP_WEIGHT = 0.5, 1.0
LARGE_FRAME = 300
"""In blocks. A larger frame counts for more than a small one, since a batch holds fewer of them."""


@cache
def _pool(folder: Path, held_out: bool) -> Pool:
    return Pool(pictures_in(folder, held_out=held_out))


def _batch(folder: Path, held_out: bool, seed: int) -> Batch:
    return batch(_pool(folder, held_out), np.random.default_rng([seed, held_out]))


def simulated(folder: Path, seeds: range, *, held_out: bool) -> list[Batch]:
    with ProcessPoolExecutor() as workers:
        made = workers.map(partial(_batch, folder, held_out), seeds, chunksize=10)
        return list(tqdm(made, "simulating", len(seeds), mininterval=5))


def loss_of(model: Classifier, given: Batch) -> Tensor:
    """Summed over the batch's frames."""
    kinds = torch.from_numpy(given.kinds).long()
    frames, blocks = model(
        torch.from_numpy(given.blocks).float().div_(LOG_UNIT), torch.from_numpy(given.frames)
    )
    kind = kinds.amax((1, 2))
    whether = cross_entropy(frames[:, :3], kind, reduction="sum")
    seen = binary_cross_entropy_with_logits(
        frames[:, 3:], torch.from_numpy(given.defects).float(), reduction="sum"
    )
    where = cross_entropy(blocks[..., :3].flatten(0, 2), kinds.flatten(), reduction="none").view(kinds.shape)
    where = where + binary_cross_entropy_with_logits(
        blocks[..., 3], torch.from_numpy(given.cover), reduction="none"
    )
    weight = max(kinds[0].numel() / LARGE_FRAME, 1) ** 0.5
    return weight * (whether + DEFECT_WEIGHT * seen + MAP_WEIGHT * where.mean((1, 2))[kind != CLEAN].sum())


def fitted(batches: list[Batch], held_out: list[Batch], epochs: int) -> Classifier:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    model, random = Classifier(np.concatenate([given.frames for given in batches])), np.random.default_rng(0)
    parameters = dict(model.named_parameters())
    hidden = {key: p for key, p in parameters.items() if p.ndim == 2 and ".whe" not in key}
    adam = torch.optim.Adam([p for key, p in parameters.items() if key not in hidden], betas=(0.9, 0.99))
    velocities = [torch.zeros_like(p) for p in hidden.values()]
    each_epoch = len(batches) // BATCHES_A_STEP
    steps, step = epochs * each_epoch, 0
    for epoch in range(1, epochs + 1):
        model.train()
        total = 0.0
        for numbers in np.array_split(random.permutation(len(batches)), each_epoch):
            model.zero_grad()
            loss = torch.stack([loss_of(model, batches[number]) for number in numbers]).sum()
            (loss / 100).backward()
            torch.nn.utils.clip_grad_norm_(parameters.values(), 1.0)
            pace = min((step + 1) / WARM_UP, 1, (steps - step) / (COOLING_SHARE * steps))
            muon_step(hidden.values(), velocities, MUON_RATE * pace)
            adam.param_groups[0]["lr"] = ADAM_RATE * pace
            adam.step()
            total, step = total + loss.item(), step + 1
        model.eval()
        with torch.no_grad():
            unseen = sum(loss_of(model, given).item() for given in held_out)
        print(
            f"epoch {epoch}: loss {total / _frames(batches):.4f}, held out {unseen / _frames(held_out):.4f}",
            flush=True,
        )
    return model


def _frames(batches: list[Batch]) -> int:
    return sum(len(given.frames) for given in batches)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--batches", type=int, default=BATCHES, help="fewer make a trial run")
    given = parser.parse_args()
    held_out = simulated(given.pictures, range(min(given.batches, HELD_OUT_BATCHES)), held_out=True)
    model = fitted(simulated(given.pictures, range(given.batches), held_out=False), held_out, EPOCHS)
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    np.savez(path := given.checkpoints / WEIGHTS.name, allow_pickle=False, **model.arrays())
    sys.exit(
        ship(path, WEIGHTS, pictures_in(given.pictures, held_out=True), is_trial=given.batches < BATCHES)
    )


if __name__ == "__main__":
    main()
