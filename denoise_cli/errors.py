"""What goes wrong, in words fit to show a user: errors, warnings, and the checks that raise them."""

import math
from collections.abc import Collection
from enum import Enum, auto
from numbers import Integral
from typing import NamedTuple


class DenoiseError(ValueError):
    """An image or file that cannot be processed."""


class OptionError(DenoiseError):
    """An option that is wrong whatever the image."""


class FileError(DenoiseError):
    """A fault of one particular file, which need not be the input."""

    def __init__(self, path: object, cause: str) -> None:
        super().__init__(f"{path}: {cause}")
        self.path, self.cause = path, cause


class Kind(Enum):
    ADVICE = auto()
    """Noise remains, and another option would find it."""
    INPUT = auto()
    """The input was read, but something about it is doubtful."""
    LOSS = auto()
    """The output lacks something that the input has, so it may not replace it."""
    OUTPUT = auto()
    """Anything else to know about a file that was written."""
    CONVERGENCE = auto()


class Notice(NamedTuple):
    """A warning. Code looks at its kind, and only people at its text."""

    kind: Kind
    text: str


def require(condition: object, message: str) -> None:
    if not condition:
        raise OptionError(message)


def require_choice(name: str, value: object, choices: Collection[str]) -> None:
    require(value in choices, f"{name} must be one of {', '.join(choices)}, not {value!r}")


def require_positive(name: str, value: float | None) -> None:
    require(value is None or 0 < value < math.inf, f"{name} must be a number above 0, not {value}")


def require_count(name: str, value: object, least: int, most: float = math.inf) -> None:
    whole = value is None or (isinstance(value, Integral) and int(value) >= least)
    require(whole, f"{name} must be a whole number from {least}, not {value}")
    require(
        not isinstance(value, Integral) or int(value) <= most, f"{name} must be at most {most}, not {value}"
    )
