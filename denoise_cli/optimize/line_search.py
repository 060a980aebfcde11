"""Line searches. Each returns an accepted step, or None when it finds none."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

from denoise_cli.errors import OptionError

if TYPE_CHECKING:
    from denoise_cli.optimize.objective import Line

MOST_TRIALS = 60
SMALLEST_FRACTION = 1e-18
# Stretched by 1.8, the exact step on a parabola keeps 36% of its gain. Elsewhere it can lose it all.
LEAST_KEPT_GAIN = 0.25


class Origin(NamedTuple):
    """What is known at step zero."""

    value: float
    slope: float
    gg: float
    dd: float
    curvature: float | None
    """Along the previous step: a guide to the size of this one."""


@dataclass(frozen=True)
class StrongWolfe:
    """Bracket, then zoom (Nocedal and Wright 2006), then stretch the step if that still pays."""

    c1: float = 1e-4
    c2: float = 0.5
    stretch: float = 1.0
    first: Literal["previous", "one", "slope"] = "previous"

    def __post_init__(self) -> None:
        if not (0 < self.c1 < self.c2 < 1 and self.stretch > 0):
            raise OptionError("the strong Wolfe search needs 0 < c1 < c2 < 1 and stretch > 0")

    @property
    def name(self) -> str:
        return "strong Wolfe"

    @property
    def constants(self) -> dict[str, float]:
        return {"c1": self.c1, "c2": self.c2, "stretch": self.stretch}

    def __call__(self, line: Line, origin: Origin) -> float | None:
        step = self._bracket(line, origin)
        if step is None or self.stretch == 1:
            return step
        gain, stretched_gain = (origin.value - line.value(a) for a in (step, step * self.stretch))
        return step * self.stretch if stretched_gain >= LEAST_KEPT_GAIN * gain else step

    def _first_trial(self, line: Line, origin: Origin) -> float:
        if self.first == "one":
            return 1.0
        if line.exact_step is not None:
            return line.exact_step
        if self.first == "previous" and origin.curvature is not None:
            return -origin.slope / (origin.curvature * origin.dd)
        return -origin.slope / origin.dd

    def _decreases(self, line: Line, origin: Origin, step: float) -> bool:
        return line.value(step) <= origin.value + self.c1 * step * origin.slope

    def _bracket(self, line: Line, origin: Origin) -> float | None:
        """One loop for both phases: `high` is unset until a minimum is bracketed."""
        low, low_value, low_slope = 0.0, origin.value, origin.slope
        high: tuple[float, float] | None = None
        step = self._first_trial(line, origin)
        for _ in range(MOST_TRIALS):
            value = line.value(step)
            if not self._decreases(line, origin, step) or value >= low_value:
                high = step, value
            else:
                slope = line.slope(step)
                if abs(slope) <= -self.c2 * origin.slope:
                    return step
                if slope * (step - low) >= 0:
                    high = low, low_value
                low, low_value, low_slope = step, value, slope
            step = 2 * low if high is None else _zoom(low, low_value, low_slope, *high)
            if step == low:
                break
        return None


def _zoom(low: float, low_value: float, low_slope: float, high: float, high_value: float) -> float:
    """The lowest point of the parabola through both ends, kept away from them."""
    width = high - low
    bend = high_value - low_value - low_slope * width
    fraction = -low_slope * width / (2 * bend) if bend > 0 else 0.5
    return low + width * min(max(fraction, 0.05), 0.95)


@dataclass(frozen=True)
class Armijo:
    """The papers' backtracking: shrink by rho until F falls by sigma * step^2 * d.d."""

    sigma: float = 0.5
    rho: float = 0.5
    tau: float = 99**0.5 / 8
    first: Literal["one", "gao", "wu"] = "one"

    def __post_init__(self) -> None:
        if not (self.sigma > 0 and 0 < self.rho <= 0.99 and self.tau > 0):
            raise OptionError("the Armijo search needs sigma > 0, 0 < rho <= 0.99 and tau > 0")

    @property
    def name(self) -> str:
        return "Armijo"

    @property
    def constants(self) -> dict[str, float]:
        return {"sigma": self.sigma, "rho": self.rho} | ({} if self.first == "one" else {"tau": self.tau})

    def __call__(self, line: Line, origin: Origin) -> float | None:
        step = 1.0
        if self.first == "gao":
            step = min(self.tau * origin.gg / origin.dd, 1.0)
        elif self.first == "wu":
            step = -self.tau * origin.slope / origin.dd
        smallest = step * SMALLEST_FRACTION
        while step > smallest:
            gain = origin.value - line.value(step)
            if gain > 0 and gain >= self.sigma * step * step * origin.dd:
                return step
            step *= self.rho
        return None
