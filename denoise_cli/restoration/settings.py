"""The settings of restoration. `options.choose_restoration` checks them, and fills in what is left open."""

from dataclasses import dataclass

from denoise_cli.optimize.solvers import Solver
from denoise_cli.optimize.stopping import StopRule
from denoise_cli.restoration.models.table import Model

DEFAULT_ALPHA = {"sqrt": 100.0, "huber": 10.0, "power": 1.4}
DEFAULT_POTENTIAL = "huber"


@dataclass(frozen=True)
class Restoration:
    solver: Solver
    model: Model
    stop: StopRule
    potential: str = DEFAULT_POTENTIAL
    alpha: float = DEFAULT_ALPHA[DEFAULT_POTENTIAL]
    tol: float | None = None
    max_iter: int | None = None
    weight: float = 1.0
    """The factor c in front of the papers' functional."""
    grain: bool | None = None
    """Whether repairs get the grain of their surroundings. None leaves it to the kind of noise."""
    tunings: tuple[object, ...] = ()
    """Records of constants that training tries in place of the shipped ones."""
