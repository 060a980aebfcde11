"""Warnings. Code looks at their kind, and only people at their text."""

from enum import Enum, auto
from typing import NamedTuple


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
    kind: Kind
    text: str
