"""Trains one network: python -m training.train PHOTOS grey|colour. Run it again to resume."""

import argparse
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from tqdm import tqdm

from denoise_cli.detection.learned.features import network_inputs
from training.acceptance import ERROR_FLOOR
from training.damage import example
from training.model import Network, Outputs
from training.muon import muon_step
from training.pictures import Pictures

CHANNELS, STEPS = {"grey": 1, "colour": 3}, {"grey": 26_000, "colour": 32_000}
SIDE, BATCH = 48, 16
MUON_RATE, ADAM_RATE = 0.006, 0.002
WARM_UP, COOLING_SHARE = 100, 0.85
SETTLED_SHARE = 0.2
"""For this last share of the steps, normalisation uses its running statistics, as the package will."""
SAVE_EVERY = 250
UNHARMED, HARMED = 4, 12
"""The errors between which a sample goes from counting as sound to counting as damaged."""
PLAIN_TO_SEE, FEWEST_SEEN = 30, 3


class Batch(NamedTuple):
    features: Tensor
    guesses: Tensor
    target: Tensor
    smeared: Tensor
    has_impulses: Tensor


def batch(pictures: Pictures, channels: int, random: np.random.Generator) -> Batch:
    examples = [example(pictures, SIDE, channels, random) for _ in range(BATCH)]
    inputs = [network_inputs(e.damaged.transpose(2, 0, 1).astype(np.float32, order="C")) for e in examples]
    features = torch.from_numpy(np.stack([i.features for i in inputs])).permute(0, 3, 1, 2)
    return Batch(
        features.to(torch.bfloat16, memory_format=torch.channels_last),
        torch.from_numpy(np.stack([i.guesses for i in inputs])),
        torch.from_numpy(np.array([e.target.transpose(2, 0, 1) for e in examples], np.float32)),
        torch.tensor([float(e.smeared) for e in examples]),
        torch.tensor([float(e.has_impulses) for e in examples]),
    )


def loss_of(outputs: Outputs, given: Batch) -> Tensor:
    error, within = (given.guesses[:, 0] - given.target).abs(), (1, 2, 3)
    restoring = ((outputs.estimate - given.target).square().mean(within) + ERROR_FLOOR).log().mean()
    finding = cross_entropy(outputs.damage, ((error - UNHARMED) / (HARMED - UNHARMED)).clamp(0, 1))
    # Impulses that nobody could see say nothing about the patch, either way.
    seen = ((error > PLAIN_TO_SEE).sum(within) >= FEWEST_SEEN).float()
    judging = cross_entropy(outputs.verdict, given.has_impulses, seen + 2 * (1 - given.has_impulses))
    smeared = (given.smeared * given.has_impulses)[:, None, None, None].expand_as(outputs.smear)
    return restoring + 2 * finding + 0.1 * judging + 0.05 * cross_entropy(outputs.smear, smeared)


def train(photos: Path, name: str, checkpoint: Path, steps: int, seed: int) -> None:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    network = Network(CHANNELS[name]).to(memory_format=torch.channels_last)
    parameters = dict(network.named_parameters())
    hidden = {key: p for key, p in parameters.items() if p.ndim == 4 and "head" not in key}
    adam = torch.optim.Adam(
        [p for key, p in parameters.items() if key not in hidden], betas=(0.9, 0.99), fused=True
    )
    velocities, done = [torch.zeros_like(p) for p in hidden.values()], 0
    if checkpoint.exists():
        saved = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(saved["network"])
        adam.load_state_dict(saved["adam"])
        velocities, done = saved["velocities"], saved["done"]
    pictures, losses = Pictures(photos, seed), []

    bar = tqdm(range(done, steps), name, steps, initial=done, mininterval=2, position=CHANNELS[name] // 3)
    for step in bar:
        # Each step has its own seed, so a resumed run sees what an unbroken one would.
        given = batch(pictures, CHANNELS[name], np.random.default_rng([seed, step]))
        network.train(steps - step > SETTLED_SHARE * steps)
        loss = loss_of(network(given.features, given.guesses), given)
        network.zero_grad()
        loss.backward()
        torch.nn.utils.clip_grad_norm_(parameters.values(), 2.0, foreach=True)
        pace = min((step + 1) / WARM_UP, 1, (steps - step) / (COOLING_SHARE * steps))
        muon_step(hidden.values(), velocities, MUON_RATE * pace)
        adam.param_groups[0]["lr"] = ADAM_RATE * pace
        adam.step()
        losses.append(loss.item())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            bar.set_postfix(loss=f"{np.mean(losses[-SAVE_EVERY:]):.3f}")
            state = {"network": network.state_dict(), "adam": adam.state_dict(), "velocities": velocities}
            torch.save(state | {"done": step + 1}, partial := checkpoint.with_suffix(".partial"))
            partial.replace(checkpoint)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("photos", type=Path)
    parser.add_argument("name", choices=CHANNELS)
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument("--steps", type=int)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    train(
        given.photos,
        given.name,
        given.checkpoints / f"{given.name}.pt",
        given.steps or STEPS[given.name],
        given.seed,
    )


if __name__ == "__main__":
    main()
