"""Fits the classifier, and ships it if it scores well enough: python -m training.sharp.fit PICTURES"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits
from tqdm import tqdm

from denoise_cli.detection.learned.network import load_weights
from denoise_cli.detection.sharp.classifier import FULL, SCREEN, WEIGHTS
from denoise_cli.detection.sharp.features import CONTEXT, GLANCE
from denoise_cli.runtime.arrays import Array
from training.acceptance import install
from training.deciding.sources import Picture, Pool, pictures_in
from training.muon import muon_step
from training.named.score import scores, show, total_loss
from training.sharp.examples import Examples, Pools, examples

BATCHES, HELD_OUT_BATCHES, FRAMES_A_BATCH = 700, 20, 100
BATCHES_A_STEP, EXAMPLES_FROM_EACH = 32, 128
MUON_RATE, ADAM_RATE = 0.01, 0.003
WARM_UP, COOLING_SHARE = 50, 0.7
TOLERANCE = 1.1
"""New weights may have this many times the loss of the shipped ones. Less may turn away a sound run."""


class Design(NamedTuple):
    layers: tuple[str, ...]
    columns: Array | slice
    """The features that it sees."""
    widths: tuple[int, ...]
    epochs: int


DESIGNS = Design(FULL, slice(None), (160, 96, 64), 5), Design(SCREEN, GLANCE, (48, 16), 2)


@cache
def _pools(folder: Path, held_out: bool) -> Pools:
    pictures = pictures_in(folder, held_out=held_out)
    return Pools(Pool(pictures), Pool([each for each in pictures if each.pixels.itemsize > 1] or pictures))


def _batch(folder: Path, held_out: bool, seed: int) -> Examples:
    return examples(_pools(folder, held_out), FRAMES_A_BATCH, np.random.default_rng([seed, held_out]))


def simulated(folder: Path, batches: int, *, held_out: bool) -> list[Examples]:
    with ProcessPoolExecutor() as workers:
        made = tqdm(
            workers.map(partial(_batch, folder, held_out), range(batches)),
            "simulating",
            batches,
            mininterval=5,
        )
        return list(made)


def _mixed(batches: list[Examples], random: np.random.Generator) -> Examples:
    """Some examples from each of several batches, since those of one frame are much alike."""
    drawn = [batches[number] for number in random.integers(len(batches), size=BATCHES_A_STEP)]
    chosen = [random.integers(len(batch.kinds), size=EXAMPLES_FROM_EACH) for batch in drawn]
    return Examples(
        *(
            np.concatenate([values[at] for values, at in zip(column, chosen, strict=True)])
            for column in zip(*drawn, strict=True)
        )
    )


def _loss(model: nn.Module, given: Examples, columns: Array | slice) -> Tensor:
    features, is_defect, kinds, weights = map(torch.from_numpy, given)
    features = features.float()
    # It must also be able to judge a neighbourhood alone.
    features[::2, CONTEXT] = 0
    logits = model(features[:, columns]).gather(1, kinds.long()[:, None])[:, 0]
    return binary_cross_entropy_with_logits(logits, is_defect.float(), weights / weights.mean())


def fitted(design: Design, batches: list[Examples], held_out: list[Examples]) -> dict[str, Array]:
    torch.set_num_threads(1)
    torch.manual_seed(0)
    inputs = batches[0].features[0, design.columns].size
    layers = [nn.Linear(*pair) for pair in pairwise((inputs, *design.widths, 2))]
    model = nn.Sequential(*[part for layer in layers for part in (layer, nn.ReLU())][:-1])
    hidden, random = [layer.weight for layer in layers[:-1]], np.random.default_rng(0)
    adam = torch.optim.Adam([layers[-1].weight, *(layer.bias for layer in layers)], betas=(0.9, 0.99))
    velocities = [torch.zeros_like(weight) for weight in hidden]
    each_epoch = sum(len(batch.kinds) for batch in batches) // (BATCHES_A_STEP * EXAMPLES_FROM_EACH)
    steps, step = design.epochs * each_epoch, 0
    for epoch in range(1, design.epochs + 1):
        total = 0.0
        for _ in range(each_epoch):
            model.zero_grad()
            torch.autograd.backward(loss := _loss(model, _mixed(batches, random), design.columns))
            pace = min((step + 1) / WARM_UP, 1, (steps - step) / (COOLING_SHARE * steps))
            muon_step(hidden, velocities, MUON_RATE * pace)
            adam.param_groups[0]["lr"] = ADAM_RATE * pace
            adam.step()
            total, step = total + loss.item(), step + 1
        with torch.no_grad():
            unseen = np.mean([_loss(model, batch, design.columns).item() for batch in held_out])
        print(f"epoch {epoch}: loss {total / each_epoch:.4f}, held out {unseen:.4f}", flush=True)
    return {
        name + suffix: values.detach().numpy().astype(np.float16)
        for name, layer in zip(design.layers, layers, strict=True)
        for suffix, values in (("", layer.weight.T), (".bias", layer.bias))
    }


def ship(new: Path, held_out: list[Picture], *, is_trial: bool) -> int:
    """Ship the new weights if their loss is about as low. Returns the exit status."""
    score = partial(scores, held_out, ("hot pixels", "tracks"), seeds=range(8))
    show(f"{new}, on the held-out sources", ours := score({"sharp.classifier.WEIGHTS": new}))
    if is_trial:
        print("This was a trial run, so the shipped weights stay.")
        return 0
    # After a change to the features, the shipped weights can no longer run.
    if len(load_weights(WEIGHTS)["0"]) == len(load_weights(new)["0"]):
        show("The shipped weights, on the same", theirs := score({}))
        if total_loss(ours) > TOLERANCE * total_loss(theirs):
            print("The new weights score worse, so the shipped ones stay.")
            return 1
    install([new], WEIGHTS.parent)
    return 0


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--batches", type=int, default=BATCHES, help="fewer make a trial run")
    given = parser.parse_args()
    held_out = simulated(given.pictures, min(given.batches, HELD_OUT_BATCHES), held_out=True)
    batches = simulated(given.pictures, given.batches, held_out=False)
    arrays = {name: array for design in DESIGNS for name, array in fitted(design, batches, held_out).items()}
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    np.savez(path := given.checkpoints / WEIGHTS.name, allow_pickle=False, **arrays)
    sys.exit(ship(path, pictures_in(given.pictures, held_out=True), is_trial=given.batches < BATCHES))


if __name__ == "__main__":
    main()
