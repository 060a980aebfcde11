"""The settings of detection. `options.choose_detection` checks them."""

from dataclasses import dataclass

POLARITIES = ("salt", "pepper")
SIGNS = {None: (1, -1), "salt": (1,), "pepper": (-1,)}
"""The ways in which a defect may differ from the picture, for each value of `only`."""
DEFAULT_WINDOW, LARGEST_WINDOW = 39, 255
DEFAULT_THRESHOLD = 5.0
LARGEST_SIZE = 99
NODATA = "nodata"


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
    size: int | None = None
    missing: float | str | None = None
    """A value, or NODATA for the one that a file declares."""
    keep: float | str | None = None
    implied_by: str = ""
    """The option that chose the detector, if none was named."""

    @property
    def reserved(self) -> list[float]:
        """The values that no repair may take."""
        return [value for value in (self.missing, self.keep) if not isinstance(value, str | None)]
