"""Telling whether two paths name the same place, also before it exists."""

import os
import sys
import unicodedata
from pathlib import Path

# The usual file systems there ignore case, and Apple's also ignore how an accent is encoded.
IGNORES_CASE = sys.platform in ("win32", "darwin")


def place_of(path: Path) -> str:
    """Equal for any two paths to one place. It is for comparing, not for opening."""
    try:
        real = os.path.realpath(path)
    except OSError:  # Some Windows drives cannot answer. That must not stop a whole batch.
        real = os.path.abspath(path)  # noqa: PTH100
    return unicodedata.normalize("NFC", real).lower() if IGNORES_CASE else real
