"""Fitted constants live in records, so that training can pass other values to try."""

from collections.abc import Iterable
from typing import TypeVar

Record = TypeVar("Record")


def tried_or(shipped: Record, tried: Iterable[object]) -> Record:
    """The record of the same type among those that are `tried`, if there is one."""
    return next((record for record in tried if isinstance(record, type(shipped))), shipped)
