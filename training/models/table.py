"""The table of networks. Fitting, the gate and their tests read it. PyTorch is not needed."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from training.corpus import Pool
from training.examples import auto, blotches, dust, learned, sharp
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
    further_steps: int = 0
    """A U-Net then goes on for this many, without normalisation and on batches that it sees once."""
    student: tuple[int, ...] = ()
    """The widths to which it is then narrowed, if any."""
    student_steps: int = 0
    """For which the narrow network learns from the wide one."""


_u_net = partial(Model, showings=3, rate=0.006, largest_gradient=2, settled_share=0.2)
_impulse_net = partial(_u_net, "learned:ImpulseNet")

MODELS = {
    "auto": Model("auto:Classifier", auto.batch, ("none", "exact", "inexact"), 16_000, 13_000, 6),
    "grey": _impulse_net(
        partial(learned.batch, 1),
        ("random, grey",),
        56_000,
        further_steps=66_000,
        student=(16, 32, 64),
        student_steps=64_000,
    ),
    "colour": _impulse_net(
        partial(learned.batch, 3),
        ("random, colour",),
        40_000,
        further_steps=49_000,
        student=(32, 48, 64),
        student_steps=30_000,
    ),
    "sharp": Model("sharp:Cascade", sharp.batch, ("hot pixels", "tracks"), 24_000, 800, 32),
    "dust": _u_net("dust:DustNet", dust.batch, ("dust", "film"), 112_000),
    "blotches": _u_net("blotches:BlotchNet", blotches.batch, ("blotches",), 37_000, showings=4),
}
"""By the names of their files in denoise_cli/detection/weights."""
