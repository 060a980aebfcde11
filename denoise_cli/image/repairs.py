"""The one way in which new values reach a picture. It keeps every unflagged sample bit for bit."""

import math
from collections.abc import Collection

import numpy as np

from denoise_cli.image.levels import type_range
from denoise_cli.runtime.arrays import Array, equal_to

FLOAT_STEP = 8
"""In units of the last place. GDAL allows a few when it compares a sample with the nodata value."""


class Repairs:
    """A copy of an image that can be changed only where the mask is true.

    No new value is one of the `reserved` ones.
    """

    def __init__(self, image: Array, mask: Array, reserved: Collection[float] = ()) -> None:
        self._image, self._mask, self._reserved = image.copy(), mask, reserved

    def write(self, values: Array, place: tuple[slice | int, ...] = ()) -> None:
        """`values` broadcast against the image at `place`. Threads may write to different places at once."""
        values = values.astype(self._image.dtype, copy=False)
        for taken in self._reserved if values.dtype.kind != "b" else ():
            if math.isfinite(taken) and (clash := equal_to(values, taken)).any():
                values = values.copy()
                values[clash] = self._free_value_near(values[clash][0])
        if values.itemsize > 8:
            np.copyto(self._image[place], values, where=self._mask[place])
            return
        # This flips the bits that differ. A choice for each sample is slow, since noise cannot be predicted.
        old, new = (array.view(f"u{values.itemsize}") for array in (self._image[place], values))
        flips = old ^ new
        flips *= self._mask[place]
        old ^= flips

    def so_far(self) -> Array:
        """A view that cannot be written to."""
        return np.broadcast_to(self._image, self._image.shape)

    def result(self) -> Array:
        """Hands the image over. Nothing can be written after that."""
        image = self._image
        del self._image
        return image

    def _free_value_near(self, taken: Array) -> Array:
        """Towards zero if that is free, and otherwise the nearest that is. A bilevel image may have none."""
        dtype, value = taken.dtype, taken.item()
        if dtype.kind == "f":
            limits = np.finfo(dtype)
            low, high = float(limits.min), float(limits.max)
            step = max(FLOAT_STEP * float(limits.eps) * abs(value), float(limits.tiny))
        else:
            (low, high), step = type_range(dtype), 1
        step = -step if value > 0 else step
        for steps in range(1, len(self._reserved) + 1):
            for candidate in (value + steps * step, value - steps * step):
                if low <= candidate <= high and not any(
                    equal_to(np.array(candidate, dtype), other) for other in self._reserved
                ):
                    return np.array(candidate, dtype)
        return taken
