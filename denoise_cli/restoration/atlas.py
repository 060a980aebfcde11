"""Sparse noise: small patches around the noisy pixels, packed into one image that costs little to restore."""

from typing import NamedTuple

import numpy as np

from denoise_cli.kernels.layout import MARGIN
from denoise_cli.runtime.arrays import Array

PATCHES_ACROSS = 32
PATCH_SIDES = {20: 0.2, 16: 0.35, 12: 0.6}
"""Each side, and the share of a tile's area up to which it is worth using. Wider patches fit better.
Sides are multiples of four, to keep to the models' cells."""
MOST_IN_A_PATCH, MOST_IN_A_WIDE_PATCH = 10, 100
"""Noisy pixels. More need a patch three times as wide, and then the whole tile."""
MOST_CROWDED = 0.3
"""The share of the noisy pixels that may need one. An atlas is restored as sparse noise is."""


class Atlas(NamedTuple):
    source: Array
    """(channels, height, width): where in the tile each sample comes from, as flat indices."""
    seamless: Array
    """(height, width): false where a stencil would reach into the next patch."""
    centres: Array
    """Flat indices of the samples to keep. Other noisy samples in a patch have a patch of their own."""


def _patches(corners: Array, side: int, across: int, shape: tuple[int, ...]) -> Array:
    """(down, side, across, side): flat indices. The last row is filled up with repeats."""
    rows, columns = (np.resize(at, (-(-at.size // across), across)) for at in corners)
    y = (rows[:, None, :, None] + np.arange(side)[:, None, None]).clip(0, shape[0] - 1)
    x = (columns[:, None, :, None] + np.arange(side)).clip(0, shape[1] - 1)
    return np.asarray(y * shape[1] + x)


def _middles(patches: Array, start: int, stop: int) -> Array:
    """A plane that is true between these offsets in every patch."""
    down, side, across, _ = patches.shape
    inside = (np.arange(side) >= start) & (np.arange(side) < stop)
    return np.tile(np.outer(inside, inside), (down, across))


def pack(mask: Array, wanted: Array) -> Atlas | None:
    """For the samples at the flat indices `wanted`; None if they are too many or too clustered."""
    channels, height, width = mask.shape
    if wanted.size * min(PATCH_SIDES) ** 2 > mask.size:
        return None
    pixels = np.array(np.divmod(np.unique(wanted % (height * width)), width))
    side = next(
        (s for s, share in PATCH_SIDES.items() if pixels.shape[1] * s * s <= share * height * width), None
    )
    if side is None:
        return None
    noisy, centre = mask.any(axis=0), side // 2

    def crowds(patches: Array) -> Array:
        return np.asarray(noisy.take(patches).sum(axis=(1, 3)).ravel())

    across = min(pixels.shape[1], PATCHES_ACROSS)
    narrow = _patches(pixels - centre, side, across, noisy.shape)
    is_crowded = crowds(narrow)[: pixels.shape[1]] > MOST_IN_A_PATCH
    parts = [(narrow, centre, centre + 1)]
    if is_crowded.mean() > MOST_CROWDED:
        return None
    if is_crowded.any():
        # Crowded pixels share a wide patch: their cell of a grid, and the eight cells around it.
        cells, across = np.unique(pixels[:, is_crowded] // side, axis=1), -(-across // 3)
        wide = _patches((cells - 1) * side, 3 * side, across, noisy.shape)
        narrow = _patches(pixels[:, ~is_crowded] - centre, side, 3 * across, noisy.shape)
        if crowds(wide).max() > MOST_IN_A_WIDE_PATCH or narrow.size + wide.size > noisy.size:
            return None
        parts = [(wide, side, 2 * side), (narrow, centre, centre + 1)]

    plane = np.vstack([patches.reshape(-1, patches.shape[2] * patches.shape[3]) for patches, _, _ in parts])
    seamless = np.vstack([_middles(patches, MARGIN, patches.shape[1] - MARGIN) for patches, _, _ in parts])
    kept = np.flatnonzero(np.vstack([_middles(*part) for part in parts]))
    kept = kept[np.unique(plane.take(kept), return_index=True)[1]]
    source = plane + np.arange(channels)[:, None, None] * noisy.size
    centres = (kept + np.arange(channels)[:, None] * plane.size).ravel()
    return Atlas(source, seamless, centres[np.isin(source.take(centres), wanted)])
