"""The settings of synthetic noise."""

from dataclasses import dataclass

NOISE_KINDS = ("salt-pepper", "random")


@dataclass(frozen=True)
class Corruption:
    density: float
    kind: str = NOISE_KINDS[0]
    salt_ratio: float = 0.5
    range: tuple[float, float] | None = None
    whole_pixels: bool = False
