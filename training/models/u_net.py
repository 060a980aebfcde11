"""The layers that denoise_cli.detection.networks.u_net runs."""

from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import pixel_shuffle, relu

from denoise_cli.detection.networks import level_name
from denoise_cli.runtime.arrays import Array

HEAD_WIDTH = 16
"""The C kernels work on sixteen channels at a time. So each level's width is a multiple of it too."""


class UNet(nn.Module):
    OUTPUTS: tuple[str, ...] = ("head",)

    def __init__(self, inputs: int, widths: tuple[int, ...]) -> None:
        """`widths` are the channels at full size, at half size, and so on."""
        super().__init__()
        full, self.depth = widths[0], len(widths) - 1
        blocks = {"middle1": widths[-1], "middle2": widths[-1]}
        for level in range(1, self.depth):
            blocks |= {level_name(block, level): widths[level] for block in ("encode", "decode")}
        squares = {"stem": (inputs, full), "enter": (full, full), "leave": (full, full)}
        squares |= {f"{block}_{half}": (width, width) for block, width in blocks.items() for half in "ab"}
        layers = {name: nn.Conv2d(*sizes, 3, padding=1) for name, sizes in squares.items()}
        for level, (finer, coarser) in enumerate(pairwise(widths), start=1):
            layers[f"down{level}"] = nn.Conv2d(finer, coarser, 2, 2)
            layers[f"up{level}"] = nn.Conv2d(coarser, 4 * finer, 1)
        self.layers = nn.ModuleDict(layers | {"head": nn.Conv2d(full, HEAD_WIDTH, 1)})
        # Without these, nearly all the units of the inner blocks die. `arrays` folds them into the weights.
        normed = [name for name in squares if name != "stem" and not name.endswith("_b")]
        self.norms = nn.ModuleDict({name: nn.BatchNorm2d(squares[name][1], momentum=0.02) for name in normed})
        for name in (name for name in squares if name.endswith("_b")):
            nn.init.zeros_(layers[name].weight)
        self.to(memory_format=torch.channels_last)

    def _rectified(self, name: str, x: Tensor) -> Tensor:
        return relu(self.norms[name](self.layers[name](x)), inplace=True)

    def _block(self, name: str, x: Tensor) -> Tensor:
        return x + self.layers[f"{name}_b"](self._rectified(f"{name}_a", x))

    def head_and_middle(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs and the coarsest level, in bfloat16, from features whose channels come last."""
        layers = self.layers
        with torch.autocast("cpu", torch.bfloat16):
            stem = relu(layers["stem"](features.permute(0, 3, 1, 2)), inplace=True)
            levels = [self._rectified("enter", stem)]
            for level in range(1, self.depth):
                levels.append(self._block(level_name("encode", level), layers[f"down{level}"](levels[-1])))
            x = middle = self._block(
                "middle2", self._block("middle1", layers[f"down{self.depth}"](levels[-1]))
            )
            for level in reversed(range(self.depth)):
                x = levels[level] + pixel_shuffle(layers[f"up{level + 1}"](x), 2)
                x = self._block(level_name("decode", level), x) if level else self._rectified("leave", x)
            return layers["head"](x), middle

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
