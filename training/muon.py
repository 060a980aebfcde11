"""Muon (Jordan et al. 2024) for convolutions: momentum, with each update made nearly orthogonal."""

from collections.abc import Iterable

import torch
from torch import Tensor

NEWTON_SCHULZ = (3.4445, -4.7750, 2.0315)
MOMENTUM, WEIGHT_DECAY = 0.95, 0.02


def _orthogonal(matrix: Tensor) -> Tensor:
    tall = matrix.shape[0] > matrix.shape[1]
    x = (matrix.T if tall else matrix).bfloat16()
    x = x / (x.norm() + 1e-7)
    a, b, c = NEWTON_SCHULZ
    for _ in range(5):
        gram = x @ x.T
        x = torch.addmm(x, torch.addmm(gram, gram, gram, beta=b, alpha=c), x, beta=a)
    return x.T if tall else x


@torch.no_grad()
def muon_step(weights: Iterable[Tensor], velocities: Iterable[Tensor], rate: float) -> None:
    for weight, velocity in zip(weights, velocities, strict=True):
        assert weight.grad is not None
        velocity.lerp_(weight.grad, 1 - MOMENTUM)
        update = _orthogonal(weight.grad.lerp(velocity, MOMENTUM).reshape(len(weight), -1))
        weight.mul_(1 - rate * WEIGHT_DECAY).add_(update.reshape(weight.shape), alpha=-rate)
