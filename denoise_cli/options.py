"""The settings of each phase, checked once for both the command line and the Python API."""

from __future__ import annotations

import math
from dataclasses import dataclass
from numbers import Integral
from typing import TYPE_CHECKING

from denoise_cli.errors import OptionError
from denoise_cli.optimize.selection import select_solver
from denoise_cli.optimize.solvers import DEFAULT_SOLVER
from denoise_cli.optimize.stopping import StopRule, small_error, small_gradient

if TYPE_CHECKING:
    from collections.abc import Collection

    from denoise_cli.optimize.solvers import Rule, Solver

NOISES = ("auto", "salt-pepper", "random", "outliers")
NOISE_KINDS = NOISES[1:3]
POLARITIES = ("salt", "pepper")
MODELS = ("edge", "texture", "classic")
DEFAULT_ALPHA = {"sqrt": 100.0, "huber": 10.0, "power": 1.4}
DEFAULT_POTENTIAL = "huber"
DEFAULT_WINDOW, LARGEST_WINDOW = 39, 255
DEFAULT_THRESHOLD = 5.0


def require(condition: object, message: str) -> None:
    if not condition:
        raise OptionError(message)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    require(value in choices, f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_positive(name: str, value: float | None) -> None:
    require(value is None or 0 < value < math.inf, f"{name} must be a number above 0, not {value}")


def require_count(name: str, value: object, least: int) -> None:
    whole = value is None or (isinstance(value, Integral) and int(value) >= least)
    require(whole, f"{name} must be a whole number from {least}, not {value}")


def require_range(value_range: tuple[float, float] | None) -> None:
    rises = value_range is None or (len(value_range) == 2 and 0 < value_range[1] - value_range[0] < math.inf)
    require(rises, f"range must be two numbers, the lower first, not {value_range}")


@dataclass(frozen=True)
class Corruption:
    density: float
    kind: str = "salt-pepper"
    salt_ratio: float = 0.5
    range: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        require(0 <= self.density <= 1, f"density must be from 0 to 1, not {self.density}")
        require(0 <= self.salt_ratio <= 1, f"salt-ratio must be from 0 to 1, not {self.salt_ratio}")
        require_choice("kind", self.kind, NOISE_KINDS)
        require_range(self.range)


@dataclass(frozen=True)
class Detection:
    noise: str = "auto"
    only: str | None = None
    max_window: int = DEFAULT_WINDOW
    range: tuple[float, float] | None = None
    threshold: float | None = None
    plain_amf: bool = False
    bayer: bool = False

    def __post_init__(self) -> None:
        require_choice("noise", self.noise, NOISES)
        if self.only is not None:
            require_choice("only", self.only, POLARITIES)
        require_count("max-window", self.max_window, 3)
        odd = self.max_window % 2 == 1 and self.max_window <= LARGEST_WINDOW
        require(odd, f"max-window must be odd and at most {LARGEST_WINDOW}, not {self.max_window}")
        require_range(self.range)
        require_positive("threshold", self.threshold)
        require(
            self.threshold is None or self.noise == "outliers", "threshold applies only to noise 'outliers'"
        )
        require(not self.plain_amf or self.noise in NOISES[:2], "plain-amf finds only salt-pepper noise")


@dataclass(frozen=True)
class Restoration:
    """Build one with `choose`, which fills in what the user left open."""

    solver: Solver
    model: str = "edge"
    potential: str = DEFAULT_POTENTIAL
    alpha: float = DEFAULT_ALPHA[DEFAULT_POTENTIAL]
    tol: float | None = None
    max_iter: int | None = None
    stop: StopRule = small_gradient
    weight: float = 1.0
    """The factor c in front of the papers' functional."""

    @classmethod
    def choose(
        cls,
        solver: str | Rule | None = None,
        model: str | None = None,
        potential: str | None = None,
        alpha: float | None = None,
        tol: float | None = None,
        max_iter: int | None = None,
    ) -> Restoration:
        classic = potential is not None or alpha is not None
        model = model or ("classic" if classic else "edge")
        require_choice("model", model, MODELS)
        require(
            model == "classic" or not classic, f"potential and alpha belong to the classic model, not {model}"
        )
        potential = potential or DEFAULT_POTENTIAL
        require_choice("potential", potential, DEFAULT_ALPHA)
        alpha = DEFAULT_ALPHA[potential] if alpha is None else alpha
        require(1e-12 <= alpha <= 1e12, f"alpha must be from 1e-12 to 1e12, not {alpha}")
        require(
            potential != "power" or 1 < alpha <= 2, f"the power potential needs 1 < alpha <= 2, not {alpha}"
        )
        require_positive("tol", tol)
        require_count("max-iter", max_iter, 0)
        stop = small_gradient if model == "classic" else small_error
        return cls(select_solver(solver or DEFAULT_SOLVER), model, potential, alpha, tol, max_iter, stop)
