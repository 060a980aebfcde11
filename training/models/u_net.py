"""The layers that denoise_cli.detection.networks.u_net runs. Channels come last, as they do there."""

import math
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn.functional import relu

from denoise_cli.detection.networks import Weights, level_name
from denoise_cli.kernels.active import kernels

HEAD_WIDTH = 16
"""The C kernels work on sixteen channels at a time. So each level's width is a multiple of it too."""


def _convolved(x: Tensor, taps: Tensor, bias: Tensor, onto: Tensor | None) -> Tensor:
    out = torch.empty(*x.shape[:3], len(bias)) if onto is None else onto
    x, taps, bias = (tensor.detach().contiguous().numpy() for tensor in (x, taps, bias))
    kernels.convolve(x, taps, bias, onto is not None, out.numpy())
    return out


class Convolution(torch.autograd.Function):
    """3x3, and added to `onto` or else rectified. Our kernels take under half the time of PyTorch's."""

    @staticmethod
    def forward(context: Any, x: Tensor, taps: Tensor, bias: Tensor, onto: Tensor | None) -> Tensor:
        out = _convolved(x, taps, bias, None if onto is None else onto.clone())
        context.save_for_backward(x, taps, out if onto is None else None)
        return out

    @staticmethod
    def backward(context: Any, error: Tensor) -> tuple[Tensor | None, ...]:
        (x, taps, rectified), error = context.saved_tensors, error.contiguous()
        if rectified is not None:
            error = torch.ops.aten.threshold_backward(error, rectified, 0)
        by_x, by_taps = None, torch.empty(taps.shape)
        kernels.correlate(x.detach().numpy(), error.numpy(), by_taps.numpy())
        if context.needs_input_grad[0]:
            backwards = taps.flip(0, 1).transpose(2, 3)
            by_x = _convolved(error, backwards, torch.zeros(x.shape[3]), torch.zeros_like(x))
        return by_x, by_taps, error.sum((0, 1, 2)), error if rectified is None else None


class Layer(nn.Module):
    def __init__(self, *shape: int) -> None:
        """The last axis is of the outputs."""
        super().__init__()
        bound = math.prod(shape[:-1]) ** -0.5
        self.weight, self.bias = (
            nn.Parameter(torch.empty(s).uniform_(-bound, bound)) for s in (shape, shape[-1])
        )

    def forward(self, x: Tensor) -> Tensor:
        return torch.addmm(self.bias, x.reshape(-1, len(self.weight)), self.weight).view(*x.shape[:3], -1)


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
        layers = {name: Layer(3, 3, *sizes) for name, sizes in squares.items()}
        for level, (finer, coarser) in enumerate(pairwise(widths), start=1):
            layers[f"down{level}"], layers[f"up{level}"] = (
                Layer(4 * finer, coarser),
                Layer(coarser, 4 * finer),
            )
        self.layers = nn.ModuleDict(layers | {"head": Layer(full, HEAD_WIDTH)})
        # Without these, nearly all the units of the inner blocks die.
        normed = [name for name in squares if name != "stem" and not name.endswith("_b")]
        self.norms = nn.ModuleDict({name: nn.BatchNorm2d(squares[name][1], momentum=0.02) for name in normed})
        for name in (name for name in squares if name.endswith("_b")):
            nn.init.zeros_(layers[name].weight)

    def _folded(self, name: str) -> tuple[Tensor, Tensor]:
        """A layer's weights and bias, with its normalisation by the running statistics."""
        weight, bias = self.layers[name].weight, self.layers[name].bias
        if name not in self.norms:
            return weight, bias
        norm = self.norms[name]
        gain = norm.weight / (norm.running_var + norm.eps).sqrt()
        return weight * gain, (bias - norm.running_mean) * gain + norm.bias

    def _convolve(self, name: str, x: Tensor, onto: Tensor | None = None) -> Tensor:
        if not (self.training and name in self.norms):
            return Convolution.apply(x, *self._folded(name), onto)
        layer = self.layers[name]
        sums = Convolution.apply(x, layer.weight, layer.bias, torch.zeros_like(x))
        return relu(self.norms[name](sums.permute(0, 3, 1, 2)), inplace=True).permute(0, 2, 3, 1)

    def _block(self, name: str, x: Tensor) -> Tensor:
        return self._convolve(f"{name}_b", self._convolve(f"{name}_a", x), onto=x)

    def head_and_middle(self, features: Tensor) -> tuple[Tensor, Tensor]:
        """The outputs and the coarsest level. In these the channels come before the rows."""

        def blocks(x: Tensor) -> Tensor:
            return x.view(len(x), x.shape[1] // 2, 2, x.shape[2] // 2, -1)

        levels = [self._convolve("enter", self._convolve("stem", features.contiguous()))]
        for level in range(1, self.depth + 1):
            x = self.layers[f"down{level}"](blocks(levels[-1]).transpose(2, 3))
            levels.append(self._block(level_name("encode", level) if level < self.depth else "middle1", x))
        x = middle = self._block("middle2", levels.pop())
        for level, finer in reversed(list(enumerate(levels))):
            coarser = self.layers[f"up{level + 1}"](x).unflatten(3, (2, -1)).transpose(2, 3)
            x = (blocks(finer) + coarser).view(finer.shape)
            x = self._block(level_name("decode", level), x) if level else self._convolve("leave", x)
        return self.layers["head"](x).permute(0, 3, 1, 2), middle.permute(0, 3, 1, 2)

    @torch.no_grad()
    def arrays(self) -> Weights:
        return {
            key: tensor.detach().numpy()
            for name in self.layers
            for key, tensor in zip((name, f"{name}.bias"), self._folded(name), strict=True)
        }

    def start_from(self, arrays: Weights) -> None:
        """The normalisation is folded into these already, so there is none from here on."""
        self.norms.clear()
        named = {key if "." in key else f"{key}.weight": torch.tensor(array) for key, array in arrays.items()}
        self.layers.load_state_dict(named)
