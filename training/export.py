"""Makes weights of checkpoints, and ships them if they pass: python -m training.export PHOTOS CHECKPOINTS"""

import sys
from pathlib import Path

import numpy as np
import torch

from denoise_cli.detection.learned.features import network_inputs
from denoise_cli.detection.learned.network import NAMES, WEIGHTS, Weights, load_weights, read
from denoise_cli.runtime.arrays import Array
from training.acceptance import Candidate, ship
from training.model import Network
from training.pictures import Pictures
from training.train import STEPS

NORM_EPSILON = 1e-5


def arrays_of(network: Network) -> dict[str, Array]:
    """Channels last, as the kernels take them."""
    arrays = {"judge": network.judge.weight[0], "judge.bias": network.judge.bias}
    for name, layer in network.layers.items():
        assert isinstance(layer, torch.nn.Conv2d)
        assert layer.bias is not None
        taps, bias = layer.weight.permute(2, 3, 1, 0), layer.bias
        if name in network.norms:
            norm = network.norms[name].state_dict()
            gain = norm["weight"] / (norm["running_var"] + NORM_EPSILON).sqrt()
            taps, bias = taps * gain, (bias - norm["running_mean"]) * gain + norm["bias"]
        if name.startswith("up"):
            # pixel_shuffle keeps a channel's four pixels together; the kernel, a pixel's channels.
            taps, bias = (part.unflatten(-1, (-1, 4)).transpose(-1, -2).flatten(-2) for part in (taps, bias))
        arrays |= {name: taps if len(taps) == 3 else taps.flatten(0, 2), f"{name}.bias": bias}
    return {name: np.ascontiguousarray(array.detach().numpy(), np.float16) for name, array in arrays.items()}


def disagreement(network: Network, weights: Weights) -> float:
    planes = (
        np.random.default_rng(0).normal(128, 4, (network.channels, 40, 52)).clip(0, 255).astype(np.float32)
    )
    planes[:, ::3, ::5], planes[:, 1::7, 2::3] = 250, 3
    features, guesses = (torch.from_numpy(array)[None] for array in network_inputs(planes))
    theirs = network(features.permute(0, 3, 1, 2), guesses).estimate.detach().numpy().clip(0, 255)
    return float(np.abs(read(planes[None], weights).estimate - theirs).max())


def main() -> None:
    photos, checkpoints = map(Path, sys.argv[1:])
    candidates = []
    for channels, name in NAMES.items():
        network, saved = Network(channels).eval(), torch.load(checkpoints / f"{name}.pt", weights_only=True)
        network.load_state_dict(saved["network"])
        np.savez(path := checkpoints / f"{name}.npz", allow_pickle=False, **arrays_of(network))
        is_trial = saved["done"] < STEPS[name]
        candidates.append(Candidate(path, channels, is_trial, disagreement(network, load_weights(path))))
    sys.exit(ship(candidates, Pictures(photos, seed=0, held_out=True), WEIGHTS))


if __name__ == "__main__":
    main()
