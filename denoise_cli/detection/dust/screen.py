"""A quick look at a few small patches. The classifier of `auto` suspects dust in half of all photographs."""

import numpy as np

from denoise_cli.detection.dust.network import NETWORK, network_inputs
from denoise_cli.detection.networks import load_weights, u_net
from denoise_cli.detection.scene import Scene, ends_and_scale, working_planes
from denoise_cli.detection.settings import Detection
from denoise_cli.runtime.arrays import Array

SIDE, MARGIN = 40, 4
"""Of a patch, and of the part of it in which the network sees too little."""
LEAST_CONTRAST = 10
"""In grey levels. Fainter dirt is not worth a word."""


def dirt_logits(scene: Scene, settings: Detection, centres: list[tuple[float, float]]) -> Array:
    """For each patch: the network's logit for its surest dirt, of two pixels at least."""
    image, shape = scene.image[..., : 3 if scene.image.shape[2] == 3 else 1], np.array(scene.image.shape[:2])
    if shape.min() < SIDE or settings.bayer:
        return np.zeros(0)
    _, scale = ends_and_scale(image, settings)
    corners = (np.multiply(centres, shape) - SIDE / 2).clip(0, shape - SIDE).astype(int)
    patches = (working_planes(image[top:, left:][:SIDE, :SIDE], scale).clip(0, 255) for top, left in corners)
    features, residuals = map(np.stack, zip(*map(network_inputs, patches), strict=True))
    head = u_net(features, load_weights(settings.weights_of(NETWORK)))
    logits = np.where(abs(residuals) > LEAST_CONTRAST, np.maximum(head[..., 0], head[..., 1]), -np.inf)
    return np.sort(logits[:, MARGIN:-MARGIN, MARGIN:-MARGIN].reshape(len(logits), -1))[:, -2]
