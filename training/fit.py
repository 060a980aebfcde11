"""Fits a network and hands it to the gate: python -m training.fit MODEL PICTURES. Run it again to resume."""

import argparse
import sys
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor
from tqdm import tqdm

from denoise_cli.detection.networks import Weights, load_weights
from denoise_cli.detection.settings import WEIGHTS
from denoise_cli.runtime.lazy import load
from denoise_cli.runtime.memory import keep_thread_heaps
from training.corpus import Pool, pictures_in
from training.models.table import MODELS, Model
from training.narrowing import narrowed, widths_of
from training.real_defects import real_defects_in
from training.ship import ship
from training.simulate.basics import Random

NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
"""The coefficients of Muon (Jordan et al. 2024), which orthogonalise a matrix in five steps."""
MOMENTUM = 0.95
"""Muon's usual value."""
WEIGHT_DECAY = 0.02
"""Muon's steps do not shrink with the gradient, so without this the weights would keep growing."""
WARM_UP = 100
"""Steps. A full rate at once would kill many units."""
COOLING_SHARE = 0.8
"""Over this last share of the steps, the rate falls in a straight line to zero."""
FURTHER_RATE = 0.4
"""Of the usual rate, when going on from finished weights. Those have no normalisation to steady them."""
SAVE_EVERY = 250
"""Steps. A stopped run loses a few minutes at most."""
MADE_AHEAD = 8
"""Batches, by a second process. They take uneven times, so with fewer the fit would often wait."""
REPEAT_GAP = 100
"""This many new batches come between two showings of one, so that the network has forgotten it."""


@torch.no_grad()
def _muon_step(weight: Tensor, velocity: Tensor, rate: float) -> None:
    """Momentum, with the update made nearly orthogonal."""
    update = weight.grad.lerp(velocity.lerp_(weight.grad, 1 - MOMENTUM), MOMENTUM).flatten(end_dim=-2)
    is_tall, (a, b, c) = len(update) > update.shape[1], NEWTON_SCHULZ
    x = (update.T if is_tall else update) / (update.norm() + 1e-7)
    # The steps need only the Gram matrix, which is much smaller.
    gram, whitening = x @ x.T, torch.eye(len(x))
    for _ in range(5):
        factor = torch.addmm(gram, gram, gram, beta=b, alpha=c)
        factor.diagonal().add_(a)
        gram, whitening = factor @ gram @ factor, factor @ whitening
    x = whitening @ x
    weight.mul_(1 - rate * WEIGHT_DECAY).add_((x.T if is_tall else x).reshape(weight.shape), alpha=-rate)


@cache
def _pool(folder: Path) -> Pool:
    return Pool(pictures_in(folder, held_out=False), real_defects_in(folder))


def _batch(model: Model, folder: Path, seed: int, number: int) -> Any:
    return model.batch(_pool(folder), Random(seed, number))


def _batches(model: Model, folder: Path, steps: int, seed: int) -> Callable[[int], list[Any]]:
    """Gives those of each step. They depend only on the seed, so a resumed run sees the same ones."""
    make = partial(_batch, model, folder, seed)
    if not model.batches:
        worker, ahead = ProcessPoolExecutor(1), dict[int, Future[Any]]()

        def shown_at(step: int) -> int:
            newest, showing = divmod(step, model.showings)
            return newest + (model.showings - 1 - showing) * REPEAT_GAP

        def made_ahead(step: int) -> list[Any]:
            for number in map(shown_at, range(step, min(step + MADE_AHEAD * model.showings, steps))):
                ahead[number] = ahead.get(number) or worker.submit(make, number)
            is_last_showing = (step + 1) % model.showings == 0
            return [(ahead.pop(shown_at(step)) if is_last_showing else ahead[shown_at(step)]).result()]

        return made_ahead
    count = -(-model.batches * steps // model.steps)
    _pool(folder)  # Forked workers then share the pictures.
    with ProcessPoolExecutor() as workers:
        made = list(tqdm(workers.map(make, range(count)), "simulating", count, mininterval=5))
    epochs, random = -(-steps * model.batches_a_step // count), Random(seed)
    order = np.concatenate([random.permutation(count) for _ in range(epochs)])
    return lambda step: [made[n] for n in order[step * model.batches_a_step :][: model.batches_a_step]]


def fitted(
    name: str,
    folder: Path,
    checkpoints: Path,
    steps: int,
    seed: int,
    start: Weights | None,
    teacher: Weights | None = None,
) -> Path:
    """The file of the new weights. With a `start`, each batch is seen once, or twice under a `teacher`."""
    model = MODELS[name]._replace(showings=2 if teacher else 1) if start else MODELS[name]
    checkpoint = checkpoints / f"{name}-{steps}-{seed}{'-further' * bool(start)}.pt"
    batches_of = _batches(model, folder, steps, seed)
    torch.set_num_threads(1)
    keep_thread_heaps()
    torch.manual_seed(seed)
    first_batches = [batch for step in range(min(steps, 50)) for batch in batches_of(step)]
    if teacher:
        start = narrowed(teacher, model.student, (batch.features for batch in first_batches))
    sizes = (widths_of(start), teacher) if start and model.student else ()
    network = load(__package__, f"models.{model.network}")(first_batches, *sizes)
    if start:
        network.start_from(start)
    peak_rate, named = model.rate * (FURTHER_RATE if start else 1), dict(network.named_parameters())
    hidden = {key: p for key, p in named.items() if p.ndim > 1 and key.split(".")[-2] not in network.OUTPUTS}
    adam = torch.optim.Adam([p for key, p in named.items() if key not in hidden], betas=(0.9, 0.99))
    velocities, done, losses = [torch.zeros_like(weight) for weight in hidden.values()], 0, []
    if checkpoint.exists():
        done, velocities, *states = torch.load(checkpoint, weights_only=True)
        network.load_state_dict(states[0])
        adam.load_state_dict(states[1])
    for step in (bar := tqdm(range(done, steps), name, steps, initial=done, mininterval=5)):
        torch.manual_seed(seed * steps + step)
        network.train(steps - step > model.settled_share * steps).zero_grad()
        (loss := network.loss(batches_of(step), Random(seed, step))).backward()
        torch.nn.utils.clip_grad_norm_(named.values(), model.largest_gradient)
        rate = peak_rate * min((step + 1) / WARM_UP, 1, (steps - step) / (COOLING_SHARE * steps))
        for weight, velocity in zip(hidden.values(), velocities, strict=True):
            _muon_step(weight, velocity, rate)
        adam.param_groups[0]["lr"] = rate / 3
        adam.step()
        losses.append(loss.item())
        if (step + 1) % SAVE_EVERY == 0 or step + 1 == steps:
            bar.set_postfix(loss=f"{np.mean(losses[-SAVE_EVERY:]):.3f}")
            unfinished = checkpoint.with_suffix(".partial")
            torch.save([step + 1, velocities, network.state_dict(), adam.state_dict()], unfinished)
            unfinished.replace(checkpoint)
    arrays: dict[str, Any] = {
        k: np.ascontiguousarray(a, np.float16) for k, a in network.eval().arrays().items()
    }
    np.savez(candidate := checkpoint.with_suffix(".npz"), allow_pickle=False, **arrays)
    return candidate


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model", choices=MODELS)
    parser.add_argument("pictures", type=Path)
    parser.add_argument("--checkpoints", type=Path, default=Path("checkpoints"))
    parser.add_argument(
        "--steps", type=int, help="a new fit with fewer than usual is a test, and never ships"
    )
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--further", action="store_true", help="go on from the shipped weights")
    given = parser.parse_args()
    name, steps = given.model, given.steps or MODELS[given.model].steps
    held_out = pictures_in(given.pictures, held_out=True)
    is_test_run = steps < MODELS[name].steps and not given.further
    given.checkpoints.mkdir(parents=True, exist_ok=True)
    fit = partial(fitted, name, given.pictures, given.checkpoints)
    candidate = fit(steps, given.seed, load_weights(WEIGHTS / f"{name}.npz") if given.further else None)
    if (further_steps := MODELS[name].further_steps) and not (given.further or is_test_run):
        candidate = fit(further_steps, given.seed + 1, load_weights(candidate))
        if student_steps := MODELS[name].student_steps:
            candidate = fit(student_steps, given.seed + 2, wide := load_weights(candidate), wide)
    sys.exit(ship(name, candidate, held_out, is_test_run=is_test_run))


if __name__ == "__main__":
    main()
