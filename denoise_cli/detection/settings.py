"""The settings of detection. `options.choose_detection` checks them."""

from dataclasses import dataclass

POLARITIES = ("salt", "pepper")
DEFAULT_WINDOW, LARGEST_WINDOW = 39, 255
DEFAULT_THRESHOLD = 5.0


@dataclass(frozen=True)
class Detection:
    noises: tuple[str, ...]
    """Rows of the detector table."""
    only: str | None = None
    max_window: int = DEFAULT_WINDOW
    range: tuple[float, float] | None = None
    threshold: float | None = None
    plain_amf: bool = False
    bayer: bool = False
