"""New values for a frame, rounded to ones that its file can store."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from denoise_cli.files.frame import Frame, shrink, stretch
from denoise_cli.files.palette import snapped
from denoise_cli.image.repairs import Repairs
from denoise_cli.runtime.arrays import Array


def storable(
    frame: Frame, colour: Array, mask: Array, reserved: Collection[float], *, to_palette: bool
) -> Frame:
    """`colour` differs from the frame's only under `mask`, and so does the result.

    No new value turns transparent, into nodata, or into one of the `reserved` values.
    """
    given, step = colour, 255 // (frame.top or 255)
    if frame.top:
        colour = stretch(shrink(colour, frame.top), frame.top)
    if frame.ceiling:
        colour = np.minimum(colour, frame.ceiling)
    if frame.key is not None:
        colour, clash = colour.copy(), (colour == frame.key).all(axis=2)
        first = mask[clash].argmax(axis=1)
        level = np.array(frame.key)[first]
        colour[*np.nonzero(clash), first] = np.where(level > 0, level - step, step)
    if to_palette:
        colour, reserved = snapped(frame, colour, reserved), ()
    elif frame.nodata is not None and frame.palette is None and np.isfinite(frame.nodata):
        reserved = [*reserved, frame.nodata]
    elif colour is given:
        return replace(frame, colour=colour)
    repairs = Repairs(frame.colour, mask, reserved, step)
    repairs.write(colour)
    return replace(frame, colour=repairs.result())
