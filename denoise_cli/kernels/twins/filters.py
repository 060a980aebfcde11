"""General window filters."""

import numpy as np

from denoise_cli.runtime.arrays import Array


def blur(planes: Array, taps: Array) -> None:
    """Blur each plane in place, across and down. `taps` starts at the centre; outside is zero."""
    for view in (planes.swapaxes(1, 2), planes):
        source = view.copy(order="K")
        view *= taps[0]
        for distance, tap in enumerate(taps[1:], start=1):
            view[:, distance:] += tap * source[:, :-distance]
            view[:, :-distance] += tap * source[:, distance:]


def rank(image: Array, footprint: Array, first: int, out: Array) -> None:
    """Sort the samples under `footprint` wherever it fits; `out` takes the ranks from `first` on."""
    count, height, width = out.shape
    windows = np.stack([image[y : y + height, x : x + width] for y, x in np.argwhere(footprint)], axis=-1)
    windows.sort()
    out[:] = windows[..., first : first + count].transpose(2, 0, 1)
