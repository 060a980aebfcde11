"""The table of networks. Fitting, the gate and their tests read it. PyTorch is not needed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from training.corpus import Pool
from training.examples import auto, dust, learned, sharp
from training.simulate.basics import Random


class Model(NamedTuple):
    network: str
    """In this package: a module that is made from some batches, with `loss`, `arrays` and `OUTPUTS`."""
    batch: Callable[[Pool, Random], Any]
    cases: tuple[str, ...]
    """The rows of the score that the gate compares."""
    steps: int
    batches: int = 0
    """How many are simulated beforehand and used again and again. With 0, each step makes its own."""
    batches_a_step: int = 1
    showings: int = 1
    """Of a batch that is not simulated beforehand. The network turns it another way each time."""
    rate: float = 0.01
    """Muon's. Adam's is a third of it."""
    largest_gradient: float = 1.0
    settled_share: float = 0
    """For this last share of the steps, normalisation uses its running statistics, as the package will."""


def _u_net(channels: int, case: str, steps: int) -> Model:
    batch = partial(learned.batch, channels)
    return Model(
        "learned:ImpulseNet", batch, (case,), steps, rate=0.006, largest_gradient=2, settled_share=0.2
    )


MODELS = {
    "auto": Model("auto:Classifier", auto.batch, ("none", "exact", "inexact"), 12_000, 12_000, 6),
    "grey": _u_net(1, "random, grey", 26_000),
    "colour": _u_net(3, "random, colour", 32_000),
    "sharp": Model("sharp:Cascade", sharp.batch, ("hot pixels", "tracks"), 10_000, 700, 32),
    "dust": Model(
        "dust:DustNet",
        dust.batch,
        ("dust", "film"),
        112_000,
        showings=3,
        rate=0.006,
        largest_gradient=2,
        settled_share=0.2,
    ),
}
"""By the names of their files in denoise_cli/detection/weights."""
