"""The classifier of denoise_cli/detection/auto."""

from functools import cache

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, cross_entropy, dropout, log_softmax, relu

from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, ROUNDS, SIGMAS
from denoise_cli.detection.networks import Weights
from denoise_cli.image.filters import blur
from denoise_cli.runtime.arrays import Array
from training.examples.auto import LOG_UNIT, Batch
from training.simulate.basics import Random

BLOCK_WIDTH = 96
"""Every block pays for this in time. At half of it, the defects crowd out what it knows of impulses."""
FRAME_WIDTH = 192
"""The frame's vector is computed once, so it can be wider."""
FRAME_DROPOUT = 0.1
"""The frame's totals could otherwise learn each picture of the fit by heart."""
LARGE_FRAME = 300
"""In blocks. A larger frame counts for more than a small one, since a batch holds fewer of them."""


@cache
def _smoothing(length: int, sigma: float) -> Tensor:
    """The package's blur along one axis, as a matrix whose rows sum to one."""
    spread = blur(np.eye(length, dtype=np.float32)[:, None].copy(), sigma)[:, 0]
    return torch.from_numpy(spread / spread.sum(axis=1, keepdims=True))


class Classifier(nn.Module):
    OUTPUTS = ("whether", "where")

    def __init__(self, batches: list[Batch]) -> None:
        """The frames' features are standardised, which `arrays` folds into the weights."""
        super().__init__()
        frames = torch.from_numpy(np.concatenate([batch.frames for batch in batches]))
        self.centre, self.gain = nn.Buffer(frames.mean(0)), nn.Buffer(1 / (frames.std(0) + 0.5))
        sizes = {"block": (batches[0].blocks.shape[-1], BLOCK_WIDTH), "frame": (frames.shape[1], FRAME_WIDTH)}
        for number in range(ROUNDS):
            names = [f"own{number}", *(f"near{number}{place}" for place in range(len(SIGMAS)))]
            sizes |= dict.fromkeys(names, (BLOCK_WIDTH, BLOCK_WIDTH))
            sizes[f"down{number}"] = FRAME_WIDTH, BLOCK_WIDTH
            sizes[f"up{number}"] = FRAME_WIDTH + 2 * BLOCK_WIDTH, FRAME_WIDTH
        sizes |= {"whether": (FRAME_WIDTH, 3 + len(DEFECTS)), "where": (BLOCK_WIDTH, 4 + len(DEFECTS))}
        biased = {name: not name.startswith(("own", "near")) for name in sizes}
        self.layers = nn.ModuleDict({name: nn.Linear(*sizes[name], biased[name]) for name in sizes})

    def forward(self, blocks: Tensor, frames: Tensor) -> tuple[Tensor, Tensor]:
        """The logits of the frames, and those of their blocks, with the classes last."""
        layers, (count, down, across, _) = self.layers, blocks.shape
        frames = dropout((frames - self.centre) * self.gain, FRAME_DROPOUT, self.training)
        blocks, frames = relu(layers["block"](blocks)), relu(layers["frame"](frames))
        for number in range(ROUNDS):
            mixed = layers[f"own{number}"](blocks) + layers[f"down{number}"](frames)[:, None, None]
            for place, sigma in enumerate(SIGMAS):
                nearby = _smoothing(across, sigma) @ layers[f"near{number}{place}"](blocks)
                mixed = mixed + (_smoothing(down, sigma) @ nearby.view(count, down, -1)).view(mixed.shape)
            flat = (blocks := relu(mixed)).flatten(1, 2)
            frames = relu(layers[f"up{number}"](torch.cat([frames, flat.mean(1), flat.max(1).values], 1)))
        return layers["whether"](frames), layers["where"](blocks)

    def _summed_loss(self, batch: Batch) -> Tensor:
        counts, features, kinds, cover, defects = map(torch.from_numpy, batch)
        (frames, blocks), kind = self(counts / LOG_UNIT, features), kinds.amax((1, 2)).long()
        whether = cross_entropy(frames[:, :3], kind, reduction="sum")
        present = (defects := defects.float()).amax((1, 2))
        seen = binary_cross_entropy_with_logits(frames[:, 3:], present, reduction="sum")
        # Few blocks hold a defect, so the loss is that of finding one of them at the first try.
        marked = (log_softmax(blocks[..., 4:].flatten(1, 2), 1) * defects.flatten(1, 2)).sum(1)
        located = -(marked / defects.sum((1, 2)).clamp(min=1)).sum()
        where = cross_entropy(blocks[..., :3].movedim(3, 1), kinds.long(), reduction="none")
        where = where + binary_cross_entropy_with_logits(blocks[..., 3], cover, reduction="none")
        weight = max(kinds[0].numel() / LARGE_FRAME, 1) ** 0.5
        return weight * (whether + seen + located / 3 + where.mean((1, 2))[kind != CLEAN].sum())

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        return torch.stack([self._summed_loss(batch) for batch in batches]).sum() / 100

    def start_from(self, weights: Weights) -> None:
        frame = weights["frame"]
        weights = weights | {"frame": frame / self.gain.numpy()[:, None]}
        weights["frame.bias"] = weights["frame.bias"] + self.centre.numpy() @ frame
        keys = self.layers.state_dict()
        self.layers.load_state_dict(
            {key: torch.from_numpy(weights[key.removesuffix(".weight")].T) for key in keys}
        )

    def arrays(self) -> dict[str, Array]:
        arrays = {key.removesuffix(".weight"): a.numpy().T for key, a in self.layers.state_dict().items()}
        # The bias makes up for the weights as they will be rounded.
        frame = (arrays["frame"] * self.gain.numpy()[:, None]).astype(np.float16)
        return arrays | {"frame": frame, "frame.bias": arrays["frame.bias"] - self.centre.numpy() @ frame}
