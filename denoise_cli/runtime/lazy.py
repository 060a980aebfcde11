"""Tables name their functions, so that listing a table imports nothing heavy."""

from importlib import import_module
from typing import Any


def load(package: str, reference: str) -> Any:
    """`reference` is "module:name", with the module given from `package`."""
    module, _, name = reference.partition(":")
    return getattr(import_module(f"{package}.{module}"), name)
