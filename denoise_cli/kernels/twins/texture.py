"""Windowed Fourier transforms of overlapping blocks.

Blocks are cut from `image[rows][:, columns]`, so those indices say how the border is extended. Arrays of
bins have shape (blocks down, BINS, blocks across) and hold the non-negative vertical frequencies.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from denoise_cli.kernels.layout import BINS, BLOCK, HOP
from denoise_cli.runtime.arrays import Array


def _spectra(image: Array, rows: Array, columns: Array, window: Array) -> Array:
    blocks = sliding_window_view(image[np.ix_(rows, columns)], (BLOCK, BLOCK))[::HOP, ::HOP]
    mean = np.einsum("yxij,ij->yx", blocks, window / window.sum())[..., None, None]
    return np.fft.rfft2((blocks - mean) * window, axes=(3, 2))


def block_power(image: Array, rows: Array, columns: Array, window: Array, power: Array) -> None:
    spectra = _spectra(image, rows, columns, window)
    power[:] = (np.abs(spectra) ** 2).reshape(len(power), -1, BINS).swapaxes(1, 2)


def texture(image: Array, rows: Array, columns: Array, window: Array, weights: Array, out: Array) -> float:
    """Half the weighted power over all blocks and frequencies. The gradient is added to `out`."""
    spectra = _spectra(image, rows, columns, window)
    spectra *= weights.swapaxes(1, 2).reshape(spectra.shape)
    blocks = np.fft.irfft2(spectra, (BLOCK, BLOCK), axes=(3, 2), norm="forward") * window
    blocks -= blocks.sum(axis=(2, 3), keepdims=True) * (window / window.sum())
    gradient = np.zeros((rows.size, columns.size), np.float32)
    down, across = blocks.shape[:2]
    for y, x in np.ndindex(BLOCK // HOP, BLOCK // HOP):
        corners = blocks[:, :, y * HOP : (y + 1) * HOP, x * HOP : (x + 1) * HOP].swapaxes(1, 2)
        gradient[y * HOP :, x * HOP :][: down * HOP, : across * HOP] += corners.reshape(down * HOP, -1)
    np.add.at(out, np.ix_(rows, columns), gradient)
    extended = image[np.ix_(rows, columns)].astype(np.float64)
    return float(((extended - extended.mean()) * gradient).sum()) / 2
