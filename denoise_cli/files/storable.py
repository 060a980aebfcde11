"""New values for a frame, rounded to ones that its file can store."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from denoise_cli.files.frame import Frame, shrink, stretch
from denoise_cli.files.palette import snapped
from denoise_cli.image.repairs import Repairs
from denoise_cli.runtime.arrays import Array


def _nearest_levels(top: int, reserved: Collection[float]) -> Array:
    """For each 8-bit value, the nearest that a file with fewer levels can store and that is not reserved."""
    values = np.arange(256)
    table = stretch(shrink(values, top), top)
    is_taken = np.isin(table, list(reserved))
    if (free := np.unique(table[~is_taken])).size:
        table[is_taken] = free[np.abs(values[is_taken, None] - free).argmin(axis=1)]
    return table


def storable(
    frame: Frame, colour: Array, mask: Array, reserved: Collection[float], *, to_palette: bool
) -> Frame:
    """`colour` differs from the frame's only under `mask`, and so does the result.

    No new value turns transparent, into nodata, or into one of the `reserved` values.
    """
    given = colour
    if frame.nodata is not None and frame.palette is None and math.isfinite(frame.nodata):
        reserved = [*reserved, frame.nodata]
    if frame.top:
        colour, reserved = _nearest_levels(frame.top, reserved)[colour], ()
    if frame.ceiling:
        colour = np.minimum(colour, frame.ceiling)
    if frame.key is not None:
        colour, clash = colour.copy(), (colour == frame.key).all(axis=2)
        first = mask[clash].argmax(axis=1)
        level, step = np.array(frame.key)[first], 255 // (frame.top or 255)
        colour[*np.nonzero(clash), first] = np.where(level > 0, level - step, step)
    if to_palette:
        colour, reserved = snapped(frame, colour, reserved), ()
    elif colour is given and frame.nodata not in reserved:
        return replace(frame, colour=colour)
    repairs = Repairs(frame.colour, mask, reserved)
    repairs.write(colour)
    return replace(frame, colour=repairs.result())
