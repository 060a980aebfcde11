"""The U-Net of denoise_cli/detection/learned."""

import torch
from torch import Tensor, nn
from torch.nn.functional import binary_cross_entropy_with_logits as cross_entropy
from torch.nn.functional import relu

from denoise_cli.detection.networks import Weights, u_net
from denoise_cli.kernels.layout import GUESS_SCALE
from training.examples.learned import Batch
from training.models.u_net import UNet
from training.simulate.basics import Random

WIDTHS = {1: (16, 48, 80), 3: (32, 48, 80)}
"""For grey and for colour: the channels at full, half and quarter size, before any distillation."""
CLUES = 32
"""The hidden units of the auxiliary task."""
ERROR_FLOOR = 2
"""Added to a patch's squared error before the logarithm, so that easy patches do not take over."""
DAMAGED_BETWEEN = (4, 12)
"""The errors, in grey levels, over which a sample goes from counting as sound to counting as damaged."""
PLAIN_TO_SEE = 30
"""A patch surely holds impulses if three of its samples are this many grey levels off."""


class ImpulseNet(UNet):
    OUTPUTS = ("head", "judge")

    def __init__(
        self, batches: list[Batch], widths: tuple[int, ...] = (), teacher: Weights | None = None
    ) -> None:
        channels, self.teacher = batches[0].target.shape[1], teacher
        super().__init__(batches[0].features.shape[-1], widths := widths or WIDTHS[channels])
        self.channels = channels
        # An auxiliary task, which is not exported: whether the patch holds impulses at all.
        self.clues, self.judge = nn.Conv2d(widths[-1], CLUES, 1), nn.Linear(CLUES, 1)

    def _prediction(self, head: Tensor, guesses: Tensor) -> tuple[Tensor, ...]:
        used = head[:, : 4 * self.channels + 1].contiguous()
        damage, replace, blend, shift, smear = used.split(self.channels, dim=1)
        sample, median, mid_tones = guesses[:, :, : self.channels].unbind(1)
        guess = median + torch.sigmoid(blend) * (mid_tones - median) + GUESS_SCALE * shift
        estimate = sample + torch.sigmoid(replace + damage) * (guess - sample)
        return damage, estimate, smear

    def forward(self, features: Tensor, guesses: Tensor) -> tuple[Tensor, ...]:
        """The fields of a `Prediction`, and the logit of the auxiliary task."""
        head, middle = self.head_and_middle(features)
        return *self._prediction(head, guesses), self.judge(relu(self.clues(middle)).mean(dim=(2, 3)))[:, 0]

    def loss(self, batches: list[Batch], random: Random) -> Tensor:
        features, guesses, target, is_smeared, has_impulses = map(torch.from_numpy, batches[0].turned(random))
        damage, estimate, smear, verdict = self(features, guesses)
        error, within, (sound, damaged) = (
            (guesses[:, 0, : self.channels] - target).abs(),
            (1, 2, 3),
            DAMAGED_BETWEEN,
        )
        restoring = ((estimate - target).square().mean(within) + ERROR_FLOOR).log().mean()
        truth = ((error - sound) / (damaged - sound)).clamp(0, 1)
        smeared = (is_smeared * has_impulses)[:, None, None, None].expand_as(smear)
        if self.teacher:
            # Half of each aim is the teacher's answer, which is far less noisy than the truth.
            head = torch.from_numpy(u_net(features.numpy(), self.teacher)).permute(0, 3, 1, 2)
            taught = self._prediction(head, guesses)
            by_teacher = (estimate - taught[1]).square() + (taught[1] - target).square()
            restoring = (restoring + (by_teacher.mean(within) + ERROR_FLOOR).log().mean()) / 2
            truth, smeared = (truth + taught[0].sigmoid()) / 2, (smeared + taught[2].sigmoid()) / 2
        # Impulses that nobody could see say nothing about the patch, either way.
        is_seen = (error > PLAIN_TO_SEE).sum(within) >= 3
        judging = cross_entropy(verdict, has_impulses, is_seen + 2 * (1 - has_impulses))
        judging = 0.1 * judging * (not self.teacher)
        return restoring + cross_entropy(damage, truth) + judging + 0.25 * cross_entropy(smear, smeared)
