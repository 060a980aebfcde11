"""The U-Net of denoise_cli/detection/blotches."""

import torch
from torch import Tensor
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy

from denoise_cli.detection.blotches.evidence import NEIGHBOURS
from training.examples.blotches import Batch
from training.models.u_net import UNet
from training.simulate.basics import Random

WIDTHS = (16, 16, 32)
DAMAGED_BETWEEN = (3, 10)
"""The errors, in grey levels, over which a pixel goes from counting as sound to counting as damaged."""
FULL_WEIGHT = 40
"""A mistake counts twice where the pixel is this many grey levels from the truth, or from the neighbours."""
ERROR_FLOOR = 1
"""Added to a frame's squared error before the logarithm, so that easy frames do not take over."""


class BlotchNet(UNet):
    def __init__(self, batches: list[Batch]) -> None:
        super().__init__(batches[0].features.shape[-1], WIDTHS)

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        features, own, offers, clean = map(torch.from_numpy, batches[0].turned(random))
        head = self.head_and_middle(features)[0][:, : 3 + NEIGHBOURS].contiguous()
        damage, replace, doubt, choice = head.split([1, 1, 1, NEIGHBOURS], dim=1)
        change = (choice.softmax(1)[:, :, None] * offers).sum(1) - own
        error, (sound, damaged) = (clean - own).abs().mean(1, keepdim=True), DAMAGED_BETWEEN
        truth = ((error - sound) / (damaged - sound)).clamp(0, 1)
        stake = torch.maximum(error, change.detach().abs().mean(1, keepdim=True))
        finding = cross_entropy(damage, truth, 1 + stake / FULL_WEIGHT)
        # The estimate is of use only at dirt, and the result everywhere.
        estimate = own + torch.sigmoid(replace) * change
        missed = (estimate - clean).abs().mean(1, keepdim=True) + 1
        doubting = ((missed * (-doubt).exp() + doubt) * truth).sum() / (truth.sum() + 100)
        result = own + torch.sigmoid(damage) * (estimate - own)
        restoring = ((result - clean).square().mean((1, 2, 3)) + ERROR_FLOOR).log().mean()
        return 20 * finding + 0.3 * restoring + 0.3 * doubting
