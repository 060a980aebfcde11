"""The network in PyTorch. denoise_cli/detection/learned/network.py runs the same layers without it."""

from typing import NamedTuple

import torch
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle, relu

from denoise_cli.detection.learned.features import feature_count
from denoise_cli.detection.learned.network import GUESS_SCALE, NUDGE_SCALE

FULL, HALF, QUARTER, HEAD = 32, 48, 80, 16
"""Channels at each size, and in the output. The C kernel works on sixteen at a time."""


class Outputs(NamedTuple):
    damage: Tensor
    """The logit that a sample is damaged."""
    estimate: Tensor
    smear: Tensor
    """The logit that impulses hereabouts have run into their neighbours."""
    verdict: Tensor
    """For each patch, the logit that it holds impulses at all."""


class Network(nn.Module):
    def __init__(self, channels: int) -> None:
        super().__init__()
        self.channels = channels
        squares = {"stem": (feature_count(channels), FULL), "enter": (FULL, FULL), "leave": (FULL, FULL)}
        for block, width in (("encode", HALF), ("middle1", QUARTER), ("middle2", QUARTER), ("decode", HALF)):
            squares |= {f"{block}_a": (width, width), f"{block}_b": (width, width)}
        self.layers = nn.ModuleDict(
            {name: nn.Conv2d(*sizes, 3, padding=1) for name, sizes in squares.items()}
        )
        self.layers.update(
            {
                "down1": nn.Conv2d(FULL, HALF, 2, stride=2),
                "down2": nn.Conv2d(HALF, QUARTER, 2, stride=2),
                "up2": nn.Conv2d(QUARTER, 4 * HALF, 1),
                "up1": nn.Conv2d(HALF, 4 * FULL, 1),
                "head": nn.Conv2d(FULL, HEAD, 1),
                "clues": nn.Conv2d(QUARTER, FULL, 1),
            }
        )
        # Without these, nearly all the units of the inner blocks die. Export folds them into the weights.
        rectified = [name for name in squares if name != "stem" and not name.endswith("_b")]
        self.norms = nn.ModuleDict(
            {name: nn.BatchNorm2d(squares[name][1], momentum=0.02) for name in rectified}
        )
        for name in (name for name in squares if name.endswith("_b")):
            nn.init.zeros_(self.get_parameter(f"layers.{name}.weight"))
        self.judge = nn.Linear(FULL, 1)

    def _rectified(self, name: str, x: Tensor) -> Tensor:
        return relu(self.norms[name](self.layers[name](x)), inplace=True)

    def _block(self, name: str, x: Tensor) -> Tensor:
        return x + self.layers[f"{name}_b"](self._rectified(f"{name}_a", x))

    def forward(self, features: Tensor, guesses: Tensor) -> Outputs:
        layers = self.layers
        with torch.autocast("cpu", torch.bfloat16, enabled=features.dtype == torch.bfloat16):
            full = self._rectified("enter", relu(layers["stem"](features), inplace=True))
            half = self._block("encode", layers["down1"](full))
            quarter = self._block("middle2", self._block("middle1", layers["down2"](half)))
            half = self._block("decode", half + pixel_shuffle(layers["up2"](quarter), 2))
            full = self._rectified("leave", full + pixel_shuffle(layers["up1"](half), 2))
            head, clues = layers["head"](full), relu(layers["clues"](quarter))
        used = head[:, : 5 * self.channels + 1].contiguous().float()
        damage, replace, blend, shift, nudge, smear = used.split(self.channels, dim=1)
        sample, median, mid_tones = guesses.unbind(1)
        guess = median + torch.sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
        estimate = sample + torch.sigmoid(replace + damage) * (guess - sample) + NUDGE_SCALE * nudge
        return Outputs(damage, estimate, smear, self.judge(clues.float().mean(dim=(2, 3)))[:, 0])
