"""The classifier in PyTorch. denoise_cli/detection/auto/classifier.py runs the same layers without it."""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import dropout, relu

from denoise_cli.detection.auto.classifier import DEFECTS, ROUNDS, SIGMAS
from denoise_cli.detection.auto.features import BINS, FACTS
from denoise_cli.image.filters import blur
from denoise_cli.runtime.arrays import Array

BLOCK_WIDTH, FRAME_WIDTH = 48, 96
FRAME_DROPOUT = 0.1
"""The frame's totals could otherwise learn each picture of the fit by heart."""


@cache
def _smoothing(length: int, sigma: float) -> Tensor:
    """The package's blur along one axis, as a matrix whose rows sum to one."""
    spread = blur(np.eye(length, dtype=np.float32)[:, None].copy(), sigma)[:, 0]
    return torch.from_numpy(spread / spread.sum(axis=1, keepdims=True))


class Classifier(nn.Module):
    def __init__(self, frames: Array) -> None:
        """`frames` are features of the fit. They are centred, which `arrays` folds into the weights."""
        super().__init__()
        self.centre = torch.from_numpy(frames.mean(axis=0))
        self.gain = torch.from_numpy(1 / (frames.std(axis=0) + 0.5))
        sizes = {"block": (BINS, BLOCK_WIDTH), "frame": (BINS + FACTS, FRAME_WIDTH)}
        for number in range(ROUNDS):
            names = [f"own{number}", *(f"near{number}{place}" for place in range(len(SIGMAS)))]
            sizes |= dict.fromkeys(names, (BLOCK_WIDTH, BLOCK_WIDTH))
            sizes[f"down{number}"] = FRAME_WIDTH, BLOCK_WIDTH
            sizes[f"up{number}"] = FRAME_WIDTH + 2 * BLOCK_WIDTH, FRAME_WIDTH
        sizes |= {"whether": (FRAME_WIDTH, 3 + len(DEFECTS)), "where": (BLOCK_WIDTH, 4)}
        self.layers = nn.ModuleDict(
            {
                name: nn.Linear(*size, bias=not name.startswith(("own", "near")))
                for name, size in sizes.items()
            }
        )

    def forward(self, blocks: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of the frames, and those of their blocks, with the classes last."""
        layers, (count, down, across, _) = self.layers, blocks.shape
        blocks = relu(layers["block"](blocks))
        frames = relu(
            layers["frame"](dropout((frames - self.centre) * self.gain, FRAME_DROPOUT, self.training))
        )
        for number in range(ROUNDS):
            mixed = layers[f"own{number}"](blocks) + layers[f"down{number}"](frames)[:, None, None]
            for place, sigma in enumerate(SIGMAS):
                heard = _smoothing(across, sigma) @ layers[f"near{number}{place}"](blocks)
                mixed = mixed + (_smoothing(down, sigma) @ heard.view(count, down, -1)).view(mixed.shape)
            blocks = relu(mixed)
            flat = blocks.flatten(1, 2)
            frames = relu(layers[f"up{number}"](torch.cat([frames, flat.mean(1), flat.max(1).values], 1)))
        return layers["whether"](frames), layers["where"](blocks)

    def arrays(self) -> dict[str, Array]:
        arrays = {
            key.removesuffix(".weight"): value.detach().numpy().T.copy()
            for key, value in self.layers.state_dict().items()
        }
        arrays["frame"] = (arrays["frame"] * self.gain.numpy()[:, None]).astype(np.float16)
        arrays["frame.bias"] -= self.centre.numpy() @ arrays["frame"].astype(np.float32)
        return {name: np.ascontiguousarray(array, np.float16) for name, array in arrays.items()}
