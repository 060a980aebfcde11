"""What a detector is given, and what several of them do with it."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import is_on_film
from denoise_cli.image.filters import local_mean
from denoise_cli.image.findings import Anchor, Findings
from denoise_cli.image.levels import Range, impulse_values
from denoise_cli.runtime.arrays import Array

if TYPE_CHECKING:
    from denoise_cli.image.neighbours import Neighbourhood


class Scene(NamedTuple):
    image: Array
    """(height, width, channels), with stand-ins at the ignored samples."""
    ignored: Array | None = None
    jobs: int | None = None
    progress: Callable[[int, int], None] = lambda done, parts: None
    """For slow detectors: called with the parts done and the parts in all."""
    infrared: Array | None = None
    """(height, width, 1): a film scanner's infrared plane."""
    neighbours: "Neighbourhood | None" = None


def ends_and_scale(image: Array, settings: Detection) -> tuple[Range, Range]:
    """The values that exact impulses take, and the range that contrast is judged on."""
    return (Range(*settings.range),) * 2 if settings.range else impulse_values(image)


def working_planes(rows: Array, scale: Range) -> Array:
    """(channels, height, width) on the working scale, with a plausible value for each NaN and infinity."""
    planes = scale.to_grey(rows.transpose(2, 0, 1))
    if rows.dtype.kind == "f":
        for plane, finite in zip(planes, np.isfinite(rows).transpose(2, 0, 1), strict=True):
            if not finite.all():
                np.copyto(plane, local_mean(plane, finite, 2.0), where=~finite)
    return planes


def merged(image: Array, parts: list[tuple[tuple[slice, ...], Findings]]) -> Findings:
    """Each part is for a window of the image."""
    if len(parts) == 1 and parts[0][1].mask.shape == image.shape:
        return parts[0][1]
    mask = np.zeros(image.shape, bool)
    anchor = Anchor.of(image) if any(found.anchor for _, found in parts) else None
    for place, found in parts:
        if anchor:
            # Where two detectors flag a sample, it is trusted as little as either says.
            grades, own = anchor.grades[place], found.anchor.grades if found.anchor else np.uint8(0)
            np.copyto(grades, np.where(mask[place], np.minimum(grades, own), own), where=found.mask)
            if found.anchor:
                np.copyto(anchor.target[place], found.anchor.target, where=found.mask)
        mask[place] |= found.mask
    named = {found.noise: found.description for _, found in reversed(parts) if found.noise}
    seen = tuple(dict.fromkeys(name for _, found in parts for name in found.seen))
    opinions = (found.suspicions for _, found in parts if found.suspicions)
    suspicions = max(opinions, key=lambda opinion: max(opinion.odds.values()), default=None)
    on_film = None
    if 0 < sum(map(is_on_film, named)) < len(named) or any(found.on_film is not None for _, found in parts):
        on_film = np.zeros(image.shape, bool)
        for place, found in parts:
            on_film[place] |= found.mask & is_on_film(found.noise) if found.on_film is None else found.on_film
    noise = ",".join(named) or None
    return Findings(mask, noise, " and ".join(named.values()), anchor, seen, suspicions, on_film)


def of_polarity(mask: Array, residual: Array, only: str | None) -> Array:
    return mask if only is None else np.asarray(mask & (residual > 0 if only == "salt" else residual < 0))
