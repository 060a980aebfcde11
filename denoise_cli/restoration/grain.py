"""Grain for repairs. It is copied from clean places nearby, so it has their strength, size and colour."""

from collections.abc import Iterator

import numpy as np

from denoise_cli.image.filters import blur, local_mean
from denoise_cli.image.planes import in_any_channel
from denoise_cli.image.windows import Part, Window, cores
from denoise_cli.restoration.scale import WorkingScale
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

TILE = 512
"""The result depends on the tiles, so this must not depend on the number of threads."""
HALO = 48
"""In pixels. A hole at a tile's border finds its donors within this."""
CELL = 6
"""The repairs in a cell of this side share one donor. A smaller one would cut coarse grain apart."""
COARSEST_GRAIN = 3.0
"""The standard deviation, in pixels, of the blur that parts grain from picture."""
DONORS = 9
"""The nearest clean places that are compared for each cell."""
CHOSEN_RANK = 3
"""Of those, from the smoothest. The first has too little grain by chance, and the last hold edges."""
CLEAN_SHARE = 0.8
"""Of a donor's surroundings must not have been repaired."""
MOST_DEVIATIONS = 3
"""Anything further from zero is a piece of the picture, and is clipped."""
DISTANCES = np.geomspace(5, 160, 64)
OFFSETS = DISTANCES * np.exp(1j * np.pi * (3 - np.sqrt(5)) * np.arange(DISTANCES.size))
"""A sunflower's spiral, which covers all directions evenly."""


def _mean(values: Array, sigma: float) -> Array:
    """Of (planes, height, width), up to their borders."""
    return np.asarray(blur(values.copy(), sigma) / blur(np.ones_like(values[:1]), sigma))


def _donors(cells: Array, roughness: Array, clean_share: Array) -> Array:
    """(2, cells): from each cell to its donor, as rows and columns."""
    # Each cell turns the spiral in its own way, so that a long scratch is not a copy of one strip.
    steps = OFFSETS * np.exp(1j * (1.7 * cells[0] + 2.3 * cells[1]))[:, None]
    steps = np.rint([steps.real, steps.imag]).astype(int)
    at = (CELL * cells + CELL // 2)[..., None] + steps
    inside = at.clip(0, np.subtract(roughness.shape, 1)[:, None, None])
    is_fit = (at == inside).all(axis=0) & (clean_share[*inside] > CLEAN_SHARE)
    is_fit &= is_fit.cumsum(axis=1) <= DONORS
    order = np.argsort(np.where(is_fit, roughness[*inside], np.inf), axis=1, kind="stable")
    every = np.arange(len(order))
    return np.asarray(steps[:, every, order[every, is_fit.sum(axis=1) * CHOSEN_RANK // DONORS]])


def _grain(planes: Array, known: Array, wanted: Array, places: tuple[Array, ...]) -> Array:
    """(channels, places): what the repairs there lack. `known` and `wanted` are float32 planes."""
    grain = (planes - _mean(planes, COARSEST_GRAIN)) * known
    fine_power = np.square(planes - _mean(planes, 1.0)).mean(axis=0)
    roughness = local_mean(np.square(grain).mean(axis=0), known, CELL / 2)
    across = planes.shape[2] // CELL + 1
    cells, cell_of = np.unique(places[0] // CELL * across + places[1] // CELL, return_inverse=True)
    steps = _donors(np.array(np.divmod(cells, across)), roughness, _mean(known[None], CELL / 2)[0])
    donors = (np.array(places) + steps[:, cell_of]).clip(0, np.subtract(known.shape, 1)[:, None])
    # Faint dirt leaves the true grain in place, and a narrow fill takes some from its sides.
    held = local_mean(fine_power, wanted, 1.0)[places]
    due = local_mean(fine_power, known, CELL / 2)[*donors]
    limit = MOST_DEVIATIONS * np.sqrt(roughness[*donors])
    return np.asarray(grain[:, *donors].clip(-limit, limit) * np.sqrt((1 - held / (due + 1e-12)).clip(0)))


def grained(
    repaired: Array, mask: Array, unknown: Array, scale: WorkingScale, jobs: int | None
) -> Iterator[tuple[Window, Array]]:
    """Windows of the picture, with grain under the `mask`. The caller may write each into `repaired`."""

    def in_tile(part: Part) -> tuple[tuple[Array, ...], Array]:
        planes = scale.to_grey(repaired[part.seen].transpose(2, 0, 1))
        wanted, hidden = in_any_channel(mask[part.seen]), in_any_channel(unknown[part.seen])
        if (is_gap := hidden & ~wanted).any():
            planes = np.stack([np.where(is_gap, local_mean(p, ~is_gap, COARSEST_GRAIN), p) for p in planes])
        in_core = np.nonzero(wanted[part.inner])
        places = tuple(at + side.start for at, side in zip(in_core, part.inner, strict=True))
        values = planes[:, *places] + _grain(planes, np.float32(1) * ~hidden, np.float32(1) * wanted, places)
        return in_core, scale.from_grey(values.T, repaired.dtype)

    tiles = (core for core in cores(len(mask), mask.shape[1], TILE, CELL) if mask[core].any())
    parts = [Part.around(core, HALO, mask.shape) for core in tiles]
    # All are worked out before any is given, since each tile reads its neighbours.
    for part, (places, values) in zip(parts, list(ordered_map(in_tile, parts, jobs)), strict=True):
        window = repaired[part.core].copy()
        window[places] = values
        yield part.core, window
