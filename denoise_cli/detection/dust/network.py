"""What the dust network is shown, and how its outputs are read. Training uses the same features."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.network import LUMA
from denoise_cli.detection.networks import Weights, sigmoid, u_net
from denoise_cli.image.filters import blur, ranked
from denoise_cli.image.windows import Window
from denoise_cli.runtime.arrays import Array

NETWORK = "dust"
STRIDE = 8
"""The coarsest level has one cell for this many pixels each way."""
MEDIAN_SIDE = 7
"""Most dirt covers under half of this window. A wider one takes longer than it is worth."""
ROUGHNESS_SIGMA = 5.0
"""In pixels: how far around a sample the grain and texture are measured."""
CORRECTION_SCALE = 32
"""Grey levels for each unit of the outputs that correct a dirty sample."""
RIM_LOGIT = -1.5
"""A piece of dirt extends as far as this. Only such pixels are kept in memory."""


class Prediction(NamedTuple):
    logits: Array
    """(2, pixels): of bright dirt and of dark dirt, in a frame that is as dirty as usual in training."""
    correction: Array
    """(3, pixels): what to add to each channel, if the pixel is dirty."""


def network_inputs(planes: Array) -> tuple[Array, Array]:
    """The features, channels last, and the brightness less its median.

    `planes` is float32 (1 or 3, height, width), from 0 to 255.
    """
    features = np.zeros((8, *planes.shape[1:]), np.float32)
    luma = (
        sum(share * plane for share, plane in zip(LUMA, planes, strict=True))
        if len(planes) > 1
        else planes[0]
    )
    residual = luma - ranked(np.asarray(luma), np.ones((MEDIAN_SIDE,) * 2, bool), MEDIAN_SIDE**2 // 2)[0]
    size = np.abs(residual)
    # The root keeps the dirt itself from counting for much.
    root, inside = blur(np.stack([np.sqrt(size), np.ones_like(size)]), ROUGHNESS_SIGMA)
    root /= inside
    features[0], features[1], features[2] = luma / 64 - 2, residual / 24, root - 1.5
    features[3] = 3 * residual / (size + 6 * root**2 + 4)
    if len(planes) > 1:
        chroma = planes[::2] - luma
        features[4:6], features[6:] = (
            chroma / 32,
            (chroma - blur(chroma.copy(), ROUGHNESS_SIGMA) / inside) / 10,
        )
    return features.transpose(1, 2, 0), residual


def predict(
    planes: Array, weights: Weights, inner: Window, both_ways: bool
) -> tuple[tuple[Array, ...], Prediction]:
    """The rows and columns within `inner` of the pixels that reach RIM_LOGIT, and their prediction.

    With `both_ways` the network also sees the picture transposed. The mean gains as much as a long fit.
    """
    _, height, width = planes.shape
    if height % STRIDE or width % STRIDE:
        planes = np.pad(planes, ((0, 0), (0, -height % STRIDE), (0, -width % STRIDE)), "symmetric")
    features, residual = network_inputs(planes)
    head = u_net(features, weights)[inner]
    if both_ways:
        head = (head + u_net(features.swapaxes(0, 1), weights).swapaxes(0, 1)[inner]) / 2
    at = np.nonzero(np.maximum(head[..., 0], head[..., 1]) > RIM_LOGIT)
    logits, blend, shift, _ = np.split(head[at].T, (2, 3, 6))
    return at, Prediction(logits, CORRECTION_SCALE * shift - sigmoid(blend) * residual[inner][at])
