"""The user's choices, checked once for both the command line and the Python API."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from denoise_cli.detection.settings import LARGEST_WINDOW, NODATA, POLARITIES, Detection
from denoise_cli.detection.table import (
    COMPARERS,
    DEFAULT_DETECTOR,
    DETECTORS,
    INFRARED_READERS,
    OPTIONS,
    PLAIN_AMF,
)
from denoise_cli.errors import OptionError, require, require_choice, require_count, require_positive
from denoise_cli.image.corruption import NOISE_KINDS, Corruption
from denoise_cli.optimize.selection import select_solver
from denoise_cli.optimize.solvers import DEFAULT_SOLVER
from denoise_cli.papers import PAPERS
from denoise_cli.restoration.models.table import DEFAULT_MODEL, MODELS, PAPERS_MODEL
from denoise_cli.restoration.settings import DEFAULT_ALPHA, DEFAULT_POTENTIAL, Restoration

if TYPE_CHECKING:
    from collections.abc import Collection, Mapping

    from denoise_cli.detection.table import Detector
    from denoise_cli.optimize.solvers import Rule
    from denoise_cli.restoration.models.table import Model

DETECTING = (
    "noise",
    "temporal",
    "only",
    *OPTIONS,
    "infrared",
    "missing",
    "keep",
    "range",
    "bayer",
    "max_window",
    "paper",
)
"""The options that `choose_detection` takes."""
ALWAYS_USED = ("temporal", "missing", "keep", "bayer", "paper")
"""Those of them that have an effect whatever the others are."""


def _require_range(value_range: tuple[float, float] | None) -> None:
    rises = value_range is None or (len(value_range) == 2 and 0 < value_range[1] - value_range[0] < math.inf)
    require(rises, f"range must be two numbers, the lower first, not {value_range}")


def _require_fit(
    given: Collection[str], kind: str, chosen: Collection[str], table: Mapping[str, Detector | Model]
) -> None:
    """An option that belongs to some rows of a table needs one of them to be chosen."""
    for option in given:
        owners = [name for name, row in table.items() if option in row.takes]
        fits = not owners or any(name in owners for name in chosen)
        require(fits, f"{option.replace('_', '-')} applies only to {kind} {' or '.join(owners)}")


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None and value is not False}


def _sample_value(name: str, value: Any) -> float | str:
    if isinstance(value, str) and value.strip().lower() == NODATA:
        return NODATA
    with suppress(ValueError, TypeError):
        number = float(value)
        # A float cannot hold every 64-bit integer.
        with suppress(ValueError):
            return int(value) if number.is_integer() and 2**53 <= abs(number) <= 2**64 else number
        return number
    raise OptionError(f"{name} must be a number, nan or {NODATA}, not {value!r}")


def choose_corruption(
    density: float, kind: str, salt_ratio: float, range: tuple[float, float] | None, whole_pixels: bool
) -> Corruption:
    require(0 <= density <= 1, f"density must be from 0 to 1, not {density}")
    require(0 <= salt_ratio <= 1, f"salt-ratio must be from 0 to 1, not {salt_ratio}")
    require_choice("kind", kind, NOISE_KINDS)
    _require_range(range)
    return Corruption(density, kind, salt_ratio, range, whole_pixels)


def choose_detection(noise: str | None = None, **options: Any) -> Detection:
    """Of the `options`, it reads those in DETECTING. None leaves one at its default."""
    given = _given(**{name: value for name, value in options.items() if name in DETECTING})
    given |= {name: _sample_value(name, given[name]) for name in ("missing", "keep") if name in given}
    implied = [(name, key) for name, row in DETECTORS.items() for key in row.implied_by if key in given]
    implied_by = ""
    if noise is None:
        name, implied_by = implied[0] if implied else (DEFAULT_DETECTOR, "")
        noises = [] if "missing" in given else [name]
    else:
        require(isinstance(noise, str), f"noise must be a name, or names joined by commas, not {noise!r}")
        noises = [name.strip() for name in noise.split(",")]
    if given.pop("infrared", None) is not None:
        # A plane of its own is of no use to any other detector, so it always adds this one.
        noises, implied_by = [*(() if noise is None else noises), *INFRARED_READERS], ""
    if given.pop("paper", None) and any(PLAIN_AMF in DETECTORS[n].options for n in noises if n in DETECTORS):
        given[PLAIN_AMF.name] = True
    given["temporal"] = options.get("temporal")
    if comparers := [name for name in noises if name in COMPARERS]:
        require(given["temporal"] is not False, f"noise {comparers[0]} cannot go with --no-temporal")
        given["temporal"] = True
    own = {name: given.pop(name) for name in OPTIONS if name in given}
    settings = Detection(tuple(dict.fromkeys(noises)), own=own, implied_by=implied_by, **given)
    require(
        settings.keep is None or repr(settings.keep) != repr(settings.missing),
        "missing and keep name the same value",
    )
    for name, value in own.items():
        OPTIONS[name].check(name.replace("_", "-"), value)
    for name in settings.noises:
        require_choice("noise", name, DETECTORS)
    _require_fit(own, "noise", settings.noises, DETECTORS)
    if settings.only is not None:
        require_choice("only", settings.only, POLARITIES)
    require_count("max-window", settings.max_window, 3)
    odd = settings.max_window % 2 == 1 and settings.max_window <= LARGEST_WINDOW
    require(odd, f"max-window must be odd and at most {LARGEST_WINDOW}, not {settings.max_window}")
    _require_range(settings.range)
    return settings


def chooses(settings: Detection) -> bool:
    return any(DETECTORS[name].chooses for name in settings.noises)


def needs_neighbours(settings: Detection) -> bool:
    return any(name in COMPARERS for name in settings.noises)


def reads_infrared(settings: Detection) -> bool:
    return any(name in INFRARED_READERS for name in settings.noises)


def flag_name(option: str) -> str:
    return f"--{option.replace('_', '-')}"


def idle_options(options: Mapping[str, Any], model: Model | None = None) -> list[str]:
    """A warning for each option of detection that has no effect beside the others. No model, no restoring."""
    given = _given(**options)
    noises = () if "mask" in given else choose_detection(**given).noises
    used = {"noise", "only", "range"} if noises else set()
    used |= {option for name in noises for option in (*DETECTORS[name].takes, *DETECTORS[name].reads)}
    used |= {"range", *model.reads} if model else set()
    if "mask" in given:
        cause = "with --mask, which replaces detection"
    else:
        cause = (
            f"with --noise {','.join(noises)}"
            if noises
            else "with --missing alone; add --noise to detect more"
        )
    return [
        f"{flag_name(option)} has no effect {cause}"
        for option in DETECTING
        if option in given and option not in (*used, *ALWAYS_USED)
    ]


def choose_restoration(
    solver: str | Rule | None = None,
    model: str | None = None,
    potential: str | None = None,
    alpha: float | None = None,
    tol: float | None = None,
    max_iter: int | None = None,
    weight: float | None = None,
    paper: str | None = None,
    grain: bool | None = None,
) -> Restoration:
    """A `paper` supplies whatever is not given."""
    if paper is not None:
        require_choice("paper", paper, PAPERS)
        require(model in (None, PAPERS_MODEL), f"paper runs the {PAPERS_MODEL} model, not {model}")
        own = PAPERS[paper]
        settings = _given(solver=own.solver, potential=own.potential, tol=own.tol, weight=own.weight)
        # Its alpha would mean something else for another potential.
        settings |= {"alpha": own.alpha} if potential in (None, own.potential) else {}
        chosen = settings | _given(solver=solver, potential=potential, alpha=alpha, tol=tol, weight=weight)
        return replace(
            choose_restoration(model=PAPERS_MODEL, max_iter=max_iter, grain=grain, **chosen), stop=own.stop
        )
    given = _given(potential=potential, alpha=alpha, weight=weight)
    implied = (name for name, row in MODELS.items() if any(option in given for option in row.takes))
    model = model or next(implied, DEFAULT_MODEL)
    require_choice("model", model, MODELS)
    _require_fit(given, "model", [model], MODELS)
    potential = potential or DEFAULT_POTENTIAL
    require_choice("potential", potential, DEFAULT_ALPHA)
    alpha = DEFAULT_ALPHA[potential] if alpha is None else alpha
    require(1e-12 <= alpha <= 1e12, f"alpha must be from 1e-12 to 1e12, not {alpha}")
    require(potential != "power" or 1 < alpha <= 2, f"the power potential needs 1 < alpha <= 2, not {alpha}")
    require_positive("tol", tol)
    require_positive("weight", weight)
    require_count("max-iter", max_iter, 0)
    row = MODELS[model]
    return Restoration(
        select_solver(solver or DEFAULT_SOLVER),
        row,
        row.stop,
        potential,
        alpha,
        tol,
        max_iter,
        weight or 1.0,
        grain,
    )
