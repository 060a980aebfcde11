"""The settings of detection. `options.choose_detection` checks them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

POLARITIES = ("salt", "pepper")
SIGNS = {None: (1, -1), "salt": (1,), "pepper": (-1,)}
"""The ways in which a defect may differ from the picture, for each value of `only`."""
DEFAULT_WINDOW = 39
"""The side of the adaptive median's largest window. It is enough for 90% noise."""
LARGEST_WINDOW = 255
"""No density needs more, and the time grows with the window's area."""
NODATA = "nodata"
WEIGHTS = Path(__file__).with_name("weights")


@dataclass(frozen=True)
class Detection:
    noises: tuple[str, ...]
    """Rows of the detector table."""
    only: str | None = None
    max_window: int = DEFAULT_WINDOW
    range: tuple[float, float] | None = None
    bayer: bool = False
    missing: float | str | None = None
    """A value, or NODATA for the one that a file declares."""
    keep: float | str | None = None
    temporal: bool | None = None
    """Whether the frames are a sequence in time. None leaves it to the file."""
    own: Mapping[str, Any] = field(default_factory=dict)
    """Those of the detectors' own options that were given. `Option.of` reads them."""
    implied_by: str = ""
    """The option that chose the detector, if none was named."""
    chosen: Mapping[str, Any] | None = None
    """The options that `any` has put in its own place."""
    candidates: Mapping[str, Path] = field(default_factory=dict)
    """Weights that training tries in place of the shipped ones, by the network's name."""
    tunings: tuple[object, ...] = ()
    """Records of constants that it tries in place of the shipped ones."""

    def weights_of(self, network: str) -> Path:
        return self.candidates.get(network, WEIGHTS / f"{network}.npz")

    @property
    def reserved(self) -> list[float]:
        """The values that no repair may take."""
        return [value for value in (self.missing, self.keep) if not isinstance(value, str | None)]
