"""Cutting a large image into overlapping tiles that can be restored apart."""

from collections.abc import Callable

import numpy as np

from denoise_cli.image.windows import Part, Window
from denoise_cli.runtime.arrays import Array

ALIGNMENT = 4
"""Tiles start on the models' cell lattice, so that a tile fits the same weights as the whole image would."""
WIDEST_HALO = 512

Holes = Callable[[Window], Array]
"""Gives the unknown samples of a window. A mask of the whole image would take much memory."""


def with_halo(core: Window, shape: tuple[int, ...], holes: Holes, density: float, context: int = 0) -> Part:
    """Widen a core until the rest of the image cannot sway it: further in dense noise and past holes."""
    halo = ALIGNMENT * round(3 + 0.25 / (1.01 - density))
    if min(part.stop - part.start for part in core) < 4 * context:
        halo = max(halo, context)
    side = 8 if density < 0.75 else 16 if density < 0.93 else 32
    while True:
        tile = Part.around(core, halo, shape)
        if halo >= WIDEST_HALO or not _cuts_a_hole(holes, shape, *tile.seen, side):
            return tile
        # A fill depends on the nearest known samples, so a long, narrow hole is no reason to look further.
        halo, side = 2 * halo, 2 * side


def _cuts_a_hole(holes: Holes, shape: tuple[int, ...], rows: slice, columns: slice, side: int) -> bool:
    """Whether a cut side crosses a solid square of unknown samples that is this large."""
    seen = holes((rows, columns))
    turned = seen.swapaxes(0, 1)
    strips = [
        (seen[:side], rows.start > 0),
        (seen[-side:], rows.stop < shape[0]),
        (turned[:side], columns.start > 0),
        (turned[-side:], columns.stop < shape[1]),
    ]
    for solid in (np.asarray(strip.all(axis=0)) for strip, is_cut in strips if is_cut):
        whole = len(solid) // side * side
        if solid[:whole].reshape(-1, side, solid.shape[1]).all(axis=1).any():
            return True
    return False


def local_density(mask: Array) -> float:
    """The noise density as a noisy sample sees it around itself, so that a lone patch counts as dense."""
    step = max(1, mask.size >> 20)
    for rows in (np.s_[::step], np.s_[:]):
        here, there = mask[:-3, :-2][rows], mask[3:, 2:][rows]
        if count := np.count_nonzero(here):
            return min(np.count_nonzero(here & there) / count, 0.97)
    return min(float(mask.mean()), 0.97)
