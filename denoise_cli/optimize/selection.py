"""From what a user asks for (a name, constants, a rule of their own) to a solver."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from denoise_cli.errors import OptionError
from denoise_cli.optimize.line_search import Armijo, StrongWolfe
from denoise_cli.optimize.solvers import PAPERS_NAMES, RULE_LIMITS, SOLVERS, WOLFE, Rule, Solver

SEARCHES: dict[str, StrongWolfe | Armijo] = {"wolfe": WOLFE, "armijo": Armijo()}


def select_solver(choice: str | Rule) -> Solver:
    """`choice` is a function, NAME or FILE.py:FUNCTION; text may go on with :CONSTANT=VALUE parts."""
    if callable(choice):
        return _own_solver(choice)
    path, is_file, rest = choice.partition(".py:")
    name, *settings = (rest if is_file else choice).split(":")
    if is_file:
        solver = _own_solver(_load_rule(f"{path}.py", name))
    elif (known := PAPERS_NAMES.get(name.lower(), name.lower())) in SOLVERS:
        solver = SOLVERS[known]
    else:
        raise OptionError(f"unknown solver {name!r}; use FILE.py:FUNCTION or one of {', '.join(SOLVERS)}")
    values = {key: value for key, _, value in (setting.partition("=") for setting in settings)}
    return replace(_with_constants(solver, values), name=":".join([solver.name, *settings]))


def _own_solver(rule: Rule) -> Solver:
    """A rule's keyword-only arguments with defaults are its constants."""
    constants = getattr(rule, "__kwdefaults__", None) or {}
    return Solver(getattr(rule, "__name__", "custom"), rule, WOLFE, "", "", constants)


@cache
def _load_rule(path: str, name: str) -> Rule:
    import runpy

    if not Path(path).is_file():
        raise OptionError(f"{path}: no such file")
    try:
        rule: Rule | None = runpy.run_path(path).get(name)
    except Exception as error:
        raise OptionError(f"{path}: {type(error).__name__}: {error}") from error
    if not callable(rule):
        raise OptionError(f"{path}: no function named {name!r}")
    return rule


def _with_constants(solver: Solver, values: dict[str, str]) -> Solver:
    if (search := values.pop("search", None)) is not None:
        if search not in SEARCHES:
            raise OptionError(f"search is wolfe or armijo, not {search!r}")
        solver = replace(solver, search=SEARCHES[search])
    numbers: dict[str, Any] = {key: _constant(solver, key, text) for key, text in values.items()}
    return replace(
        solver,
        search=replace(solver.search, **{k: v for k, v in numbers.items() if k in solver.search.constants}),
        rule_constants={key: numbers.get(key, value) for key, value in solver.rule_constants.items()},
    )


def _constant(solver: Solver, key: str, text: str) -> float:
    if key not in solver.constants:
        raise OptionError(f"{solver.name} has no constant {key!r}; it has {', '.join(solver.constants)}")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    wanted, allowed = RULE_LIMITS.get((solver.name, key), ("a number", math.isfinite))
    if not (math.isfinite(value) and allowed(value)):
        raise OptionError(f"{key} of {solver.name} must be {wanted}, not {text!r}")
    return value
