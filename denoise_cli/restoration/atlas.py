"""Sparse noise: small patches around the noisy pixels, packed into one image that costs little to restore."""

from typing import NamedTuple

import numpy as np

from denoise_cli.kernels.layout import MARGIN
from denoise_cli.runtime.arrays import Array

PATCHES_ACROSS = 32
PATCH_SIDES = {20: 0.2, 16: 0.35, 12: 0.6}
"""Each side, and the share of a tile's area up to which it is worth using. Wider patches fit better.
Sides are multiples of four, to keep to the models' cells."""
MOST_IN_A_PATCH = 10


class Atlas(NamedTuple):
    source: Array
    """(channels, height, width): where in the tile each sample comes from, as flat indices."""
    seamless: Array
    """(height, width): false where a stencil would reach into the next patch."""
    centres: Array
    """Flat indices of the samples to keep. Other noisy samples in a patch have a patch of their own."""


def pack(mask: Array, wanted: Array) -> Atlas | None:
    """For the samples at the flat indices `wanted`; None if they are too many or too clustered."""
    channels, height, width = mask.shape
    if wanted.size * min(PATCH_SIDES) ** 2 > mask.size:
        return None
    pixels = np.unique(wanted % (height * width))
    side = next(
        (s for s, share in PATCH_SIDES.items() if pixels.size * s * s <= share * height * width), None
    )
    if side is None:
        return None
    centre = side // 2
    across = min(pixels.size, PATCHES_ACROSS)
    # The last row is filled up with repeats.
    rows, columns = np.divmod(np.resize(pixels, (-(-pixels.size // across), across)), width)
    offsets = np.arange(side) - centre
    y = (rows[:, None, :, None] + offsets[:, None, None]).clip(0, height - 1)
    x = (columns[:, None, :, None] + offsets).clip(0, width - 1)
    patches = y * width + x
    if mask.any(axis=0).take(patches).sum(axis=(1, 3)).max() > MOST_IN_A_PATCH:
        return None

    plane = patches.reshape(-1, across * side)
    source = plane + np.arange(channels)[:, None, None] * (height * width)
    inside = (offsets + centre >= MARGIN) & (offsets + centre < side - MARGIN)
    centres = np.arange(source.size).reshape(source.shape)[:, centre::side, centre::side]
    centres = centres.reshape(channels, -1)[:, : pixels.size].ravel()
    seamless = np.tile(np.outer(inside, inside), rows.shape)
    return Atlas(source, seamless, centres[np.isin(source.take(centres), wanted)])
