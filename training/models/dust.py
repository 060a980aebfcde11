"""The U-Net of denoise_cli/detection/dust."""

import torch
from torch import Tensor
from torch.nn.functional import log_softmax

from denoise_cli.detection.dust.network import CORRECTION_SCALE
from training.examples.dust import Batch
from training.models.u_net import UNet
from training.simulate.basics import Random

WIDTHS = (16, 32, 64, 80)
"""Channels from full size to an eighth. Scans are large, so little is done at full size."""
ERROR_FLOOR = 2
"""Added to a patch's squared error before the logarithm, so that easy patches do not take over."""
ENTROPY_FLOOR = 0.02
"""The same for its cross-entropy. Without the logarithm, dirt that nobody could find would take over."""
DIRTY_BETWEEN = (4, 10)
"""The errors, in grey levels, over which a pixel goes from counting as clean to counting as dirty."""
PLAIN_CONTRAST = 12
"""In grey levels. A mistake on a pixel this far from its median counts twice, whether it is dirty or not."""
PLAIN_WEIGHT = 6
"""Of the cross-entropy on such pixels. The logarithms alone would forgive an erased net or a missed crack."""


class DustNet(UNet):
    def __init__(self, batches: list[Batch]) -> None:
        super().__init__(batches[0].features.shape[-1], WIDTHS)
        # Dirt is rare. Starting at even odds would spend the first steps on learning that.
        self.state_dict()["layers.head.bias"][:2] = -4

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        features, residual, correction, is_bright, priors = map(torch.from_numpy, batches[0].turned(random))
        logits, blend, shift = self.head_and_middle(features)[0][:, :6].contiguous().split((2, 1, 3), 1)
        guess = CORRECTION_SCALE * shift - torch.sigmoid(blend) * residual[:, None]
        logits = torch.cat([torch.zeros_like(blend), logits + priors[..., None, None]], 1)
        clean, bright, dark = log_softmax(logits, 1).unbind(1)
        (sound, damaged), within = DIRTY_BETWEEN, (1, 2, 3)
        is_dirty = ((correction.abs().mean(1) - sound) / (damaged - sound)).clamp(0, 1)
        entropy = -torch.lerp(clean, torch.lerp(dark, bright, is_bright), is_dirty)
        finding = (entropy * (1 + residual.abs() / PLAIN_CONTRAST)).mean((1, 2))
        error = ((1 - clean.exp())[:, None] * guess - correction).square().mean(within)
        plain = (entropy * residual.abs() / PLAIN_CONTRAST).mean()
        return PLAIN_WEIGHT * plain + ((error + ERROR_FLOOR) * (finding + ENTROPY_FLOOR)).log().mean()
