"""The model table. Help, validation, completion and the parametrised tests read it."""

from typing import NamedTuple

from denoise_cli.kernels.layout import REACH
from denoise_cli.optimize.stopping import StopRule, small_error, small_gradient


class Model(NamedTuple):
    name: str
    summary: str
    rounds: str
    """In this package. It takes a `Problem`, chooses its start, and yields `Round`s."""
    tile: int = 512
    stop: StopRule = small_error
    takes: tuple[str, ...] = ()
    """Its own options. Giving one chooses this model."""
    reads: tuple[str, ...] = ()
    """Options of detection that have an effect on it."""
    adapts: bool = True
    """Whether it restores related channels jointly, and keeps a black-and-white image so."""
    packs: bool = False
    """Whether it can restore sparse noise in an atlas of patches."""
    context: int = 0
    """How many pixels it must see around a few noisy ones, if that is more than a tile's halo."""
    steps: int = 1
    """How many parts a tile counts as, in reports of progress."""


DEFAULT_MODEL, PAPERS_MODEL = "edge", "classic"
MODELS = {
    model.name: model
    for model in (
        Model(DEFAULT_MODEL, "fast and good", "edge:rounds", packs=True),
        Model("texture", "slower and better", "texture:rounds"),
        Model("patches", "slowest and best", "patches:rounds", 256, context=REACH, steps=20),
        # Its tiles are larger, so that the papers' images are one problem, as they are in the papers.
        Model(
            PAPERS_MODEL,
            "the papers' functional",
            "classic:rounds",
            1024,
            small_gradient,
            ("potential", "alpha", "weight"),
            reads=("max_window",),
            adapts=False,
        ),
    )
}
