"""The layers of the networks. Arrays are (images, height, width, channels).

The C kernels round the factors of each product to 16 bits, so they differ from these by about 0.2%.
"""

import numpy as np

from denoise_cli.runtime.arrays import Array


def convolve(x: Array, taps: Array, bias: Array, adding: bool, out: Array) -> None:
    """A 3x3 convolution, with zeros outside. It is added to `out`, or else rectified and stored there."""
    _, height, width, _ = x.shape
    padded, total = np.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0))), np.broadcast_to(bias, out.shape).copy()
    for down, across in np.ndindex(3, 3):
        total += padded[:, down : down + height, across : across + width] @ taps[down, across]
    out[:] = out + total if adding else np.maximum(total, 0)


def correlate(x: Array, error: Array, out: Array) -> None:
    """For training: the gradient by the taps of `convolve`, given the gradient by its sums."""
    (_, height, width, _), padded = x.shape, np.pad(x, ((0, 0), (1, 1), (1, 1), (0, 0)))
    for down, across in np.ndindex(3, 3):
        shifted = padded[:, down : down + height, across : across + width]
        out[down, across] = np.tensordot(shifted, error, ((0, 1, 2), (0, 1, 2)))


def project(x: Array, weights: Array, bias: Array, adding: bool, out: Array) -> None:
    """A linear map of each pixel, added to `out` or stored. On a side twice as large, 2x2 pixels are one."""
    count, height, width = np.minimum(x.shape[:3], out.shape[:3])

    def blocks(array: Array) -> Array:
        side = array.shape[1] // height
        return array.reshape(count, height, side, width, side, -1).swapaxes(2, 3)

    target = blocks(out)
    mapped = (blocks(x).reshape(count, height, width, -1) @ weights + bias).reshape(target.shape)
    target[:] = target + mapped if adding else mapped
