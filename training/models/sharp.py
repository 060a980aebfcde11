"""The two perceptrons of denoise_cli/detection/sharp."""

from itertools import pairwise

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits, relu

from denoise_cli.detection.networks import Weights
from denoise_cli.detection.sharp.classifier import FULL, SCREEN
from denoise_cli.detection.sharp.features import CONTEXT, SCREENING
from denoise_cli.runtime.arrays import Array
from training.examples.sharp import Batch
from training.simulate.basics import Random

STAGES = {FULL: (np.s_[:], (160, 96, 64)), SCREEN: (SCREENING, (48, 16))}
"""The features that each sees, and the widths of its hidden layers."""
FROM_EACH_BATCH = 128
"""A step takes this many examples from each of several batches, since those of one frame are much alike."""


class Cascade(nn.ModuleDict):
    OUTPUTS = (FULL[-1], SCREEN[-1])

    def __init__(self, batches: list[Batch]) -> None:
        super().__init__()
        for names, (columns, widths) in STAGES.items():
            sizes = pairwise((batches[0].features[0, columns].size, *widths, 2))
            self.update({name: nn.Linear(*size) for name, size in zip(names, sizes, strict=True)})

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        chosen = [random.integers(len(batch.kinds), size=FROM_EACH_BATCH) for batch in batches]
        rows = [[column[at] for column in batch] for batch, at in zip(batches, chosen, strict=True)]
        columns = map(np.concatenate, zip(*rows, strict=True))
        features, is_defect, kinds, costs = (torch.from_numpy(column).float() for column in columns)
        # It must also be able to judge a neighbourhood alone.
        features[::2, CONTEXT] = 0
        total = torch.zeros(())
        for names, (seen, _) in STAGES.items():
            values = features[:, seen]
            for name in names:
                values = self[name](values if name == names[0] else relu(values))
            logits = values.gather(1, kinds.long()[:, None])[:, 0]
            total = total + binary_cross_entropy_with_logits(logits, is_defect, costs / costs.mean())
        return total

    def start_from(self, weights: Weights) -> None:
        self.load_state_dict(
            {key: torch.from_numpy(weights[key.removesuffix(".weight")].T) for key in self.state_dict()}
        )

    def arrays(self) -> dict[str, Array]:
        return {key.removesuffix(".weight"): value.numpy().T for key, value in self.state_dict().items()}
