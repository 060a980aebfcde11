"""The U-Net of denoise_cli/detection/learned."""

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import pixel_shuffle, relu

from denoise_cli.detection.learned.network import GUESS_SCALE, NUDGE_SCALE
from denoise_cli.runtime.arrays import Array
from training.examples.learned import Batch
from training.simulate.basics import Random

WIDTHS = (32, 48, 80)
"""Channels at full, half and quarter size. The C kernel works on sixteen at a time."""
ERROR_FLOOR = 5
"""Added to a patch's squared error before the logarithm, so that easy patches do not take over."""
DAMAGED_BETWEEN = (4, 12)
"""The errors, in grey levels, over which a sample goes from counting as sound to counting as damaged."""
PLAIN_TO_SEE = 30
"""A patch surely holds impulses if three of its samples are this many grey levels off."""


class UNet(nn.Module):
    OUTPUTS = ("head", "judge")

    def __init__(self, batches: list[Batch]) -> None:
        super().__init__()
        (full, half, quarter), self.channels = WIDTHS, batches[0].target.shape[1]
        inputs = batches[0].features.shape[-1]
        squares = {"stem": (inputs, full), "enter": (full, full), "leave": (full, full)}
        for block, width in (("encode", half), ("middle1", quarter), ("middle2", quarter), ("decode", half)):
            squares |= {f"{block}_a": (width, width), f"{block}_b": (width, width)}
        layers = {name: nn.Conv2d(*sizes, 3, padding=1) for name, sizes in squares.items()}
        layers |= {"down1": nn.Conv2d(full, half, 2, 2), "down2": nn.Conv2d(half, quarter, 2, 2)}
        layers |= {"up2": nn.Conv2d(quarter, 4 * half, 1), "up1": nn.Conv2d(half, 4 * full, 1)}
        self.layers = nn.ModuleDict(layers | {"head": nn.Conv2d(full, 16, 1)})
        # Without these, nearly all the units of the inner blocks die. `arrays` folds them into the weights.
        normed = [name for name in squares if name != "stem" and not name.endswith("_b")]
        self.norms = nn.ModuleDict({name: nn.BatchNorm2d(squares[name][1], momentum=0.02) for name in normed})
        for name in (name for name in squares if name.endswith("_b")):
            nn.init.zeros_(layers[name].weight)
        # An auxiliary task, which is not exported: whether the patch holds impulses at all.
        self.clues, self.judge = nn.Conv2d(quarter, full, 1), nn.Linear(full, 1)
        self.to(memory_format=torch.channels_last)

    def _rectified(self, name: str, x: Tensor) -> Tensor:
        return relu(self.norms[name](self.layers[name](x)), inplace=True)

    def _block(self, name: str, x: Tensor) -> Tensor:
        return x + self.layers[f"{name}_b"](self._rectified(f"{name}_a", x))

    def forward(self, features: Tensor, guesses: Tensor) -> tuple[Tensor, ...]:
        """The fields of a `Prediction`, and the logit of the auxiliary task."""
        layers = self.layers
        with torch.autocast("cpu", torch.bfloat16):
            full = self._rectified("enter", relu(layers["stem"](features.permute(0, 3, 1, 2)), inplace=True))
            half = self._block("encode", layers["down1"](full))
            quarter = self._block("middle2", self._block("middle1", layers["down2"](half)))
            half = self._block("decode", half + pixel_shuffle(layers["up2"](quarter), 2))
            full = self._rectified("leave", full + pixel_shuffle(layers["up1"](half), 2))
            head, clues = layers["head"](full), relu(self.clues(quarter))
        used = head[:, : 5 * self.channels + 1].contiguous().float()
        damage, replace, blend, shift, nudge, smear = used.split(self.channels, dim=1)
        sample, median, mid_tones = guesses.unbind(1)
        guess = median + torch.sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
        estimate = sample + torch.sigmoid(replace + damage) * (guess - sample) + NUDGE_SCALE * nudge
        return damage, estimate, smear, self.judge(clues.float().mean(dim=(2, 3)))[:, 0]

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        features, guesses, target, is_smeared, has_impulses = map(torch.from_numpy, batches[0])
        damage, estimate, smear, verdict = self(features, guesses)
        error, within, (sound, damaged) = (guesses[:, 0] - target).abs(), (1, 2, 3), DAMAGED_BETWEEN
        restoring = ((estimate - target).square().mean(within) + ERROR_FLOOR).log().mean()
        finding = cross_entropy(damage, ((error - sound) / (damaged - sound)).clamp(0, 1))
        # Impulses that nobody could see say nothing about the patch, either way.
        is_seen = (error > PLAIN_TO_SEE).sum(within) >= 3
        judging = cross_entropy(verdict, has_impulses, is_seen + 2 * (1 - has_impulses))
        smearing = cross_entropy(smear, (is_smeared * has_impulses)[:, None, None, None].expand_as(smear))
        return restoring + 2 * finding + 0.1 * judging + 0.05 * smearing

    def arrays(self) -> dict[str, Array]:
        """Channels last, as the kernels take them."""
        arrays: dict[str, Array] = {}
        for name, layer in self.layers.items():
            taps, bias = layer.state_dict()["weight"].permute(2, 3, 1, 0), layer.state_dict()["bias"]
            if name in self.norms:
                norm = self.norms[name].state_dict()
                gain = norm["weight"] / (norm["running_var"] + self.norms[name].eps).sqrt()
                taps, bias = taps * gain, (bias - norm["running_mean"]) * gain + norm["bias"]
            if name.startswith("up"):
                # pixel_shuffle keeps a channel's four pixels together; the kernel, a pixel's channels.
                taps, bias = (a.unflatten(-1, (-1, 4)).transpose(-1, -2).flatten(-2) for a in (taps, bias))
            arrays[name] = (taps if len(taps) == 3 else taps.flatten(0, 2)).numpy()
            arrays[f"{name}.bias"] = bias.numpy()
        return arrays
