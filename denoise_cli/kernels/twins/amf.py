"""The adaptive median filter of Hwang and Haddad (1995)."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.runtime.arrays import Array

SAMPLES_SORTED_AT_ONCE = 1 << 22


def amf(image: Array, out: Array) -> None:
    """Copy `image` without its margin, replacing each 0 and 255 by its adaptive median.

    The window grows until min < median < max, or until it fills the margin.
    """
    reach = (image.shape[0] - out.shape[0]) // 2
    out[:] = image[reach:-reach, reach:-reach]
    rows, columns = np.nonzero((out <= 0) | (out >= 255))
    running = [np.pad(at.cumsum(0).cumsum(1), ((1, 0), (1, 0))) for at in (image <= 0, image >= 255)]
    for radius in range(1, reach + 1):
        side = 2 * radius + 1
        top, left = rows + reach - radius, columns + reach - radius
        black, white = (
            (c[top + side, left + side] - c[top, left + side] - c[top + side, left] + c[top, left])
            > side**2 // 2
            for c in running
        )
        # Where black or white has the majority it is the median, and nothing needs sorting.
        median = np.where(white, 255, 0).astype(image.dtype)
        settled = np.zeros(rows.size, bool)
        mixed = np.flatnonzero(~black & ~white)
        windows = sliding_window_view(image, (side, side))
        for part in np.array_split(mixed, 1 + mixed.size * side**2 // SAMPLES_SORTED_AT_ONCE):
            ranked = np.sort(windows[top[part], left[part]].reshape(-1, side**2))
            median[part] = ranked[:, side**2 // 2]
            settled[part] = (ranked[:, 0] < median[part]) & (median[part] < ranked[:, -1])
        out[rows, columns] = median
        rows, columns = rows[~settled], columns[~settled]
