"""The samples that are bad in most frames. A sensor's fixed pattern stays in place while the scene moves.

Each frame is folded into a steady one, in which the scene and the noise average out. Faint defects that no
single frame shows then stand out there.
"""

from dataclasses import replace

import numpy as np

from denoise_cli.detection.residuals import calibrate, residuals
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.detection.table import DETECTORS
from denoise_cli.image.filters import local_mean
from denoise_cli.image.planes import sensor_planes
from denoise_cli.runtime.arrays import Array

CLIPPED_AT = 4
"""Standard deviations. More lets one frame's cosmic ray into the mean; less hides defects among few
frames."""
TRAIL_SIGMA = 1.2
"""The blur of the mean background. Less leaves the trails of the scene's moving edges."""
AGREEING = 0.65
"""The share of the frames that must lean the same way. Half do by chance."""


class Accumulator:
    """Its memory is that of a few frames, however many pass."""

    def __init__(self, shape: tuple[int, ...], settings: Detection) -> None:
        self._settings, self.frames = settings, 0
        self._votes, self._above, self._below = np.zeros((3, *shape), np.uint32)
        self._background, self._deviation, self._weight = np.zeros((3, *shape), np.float64)

    def add(self, scene: Scene, flagged: Array) -> None:
        """`flagged` is what the detectors found in this frame alone."""
        self.frames += 1
        self._votes += flagged
        hidden = ~np.isfinite(scene.image) | (scene.ignored is not None and scene.ignored)
        image = with_stand_ins(scene.image, hidden if hidden.any() else None)
        for window in sensor_planes(image, self._settings.bayer):
            for channel, plane in enumerate(image[window].transpose(2, 0, 1)):
                scale, _, least_sigma = calibrate(plane)
                _, median, residual, sigma = residuals(scale.to_grey(plane), least_sigma)
                # A sample says most while a smooth part of the scene passes over it.
                at, unit = (*window, channel), scale.span / 255
                weight = 1 / (sigma.astype(np.float64) * unit) ** 2
                self._background[at] += scale.to_units(median)
                self._deviation[at] += weight * unit * residual.clip(-CLIPPED_AT * sigma, CLIPPED_AT * sigma)
                self._weight[at] += weight
                self._above[at] += residual > 0
                self._below[at] += residual < 0

    def steady(self) -> tuple[Array, Detection]:
        """The steady frame, and the settings to examine it with."""
        noises = tuple(name for name in self._settings.noises if DETECTORS[name].finds_fixed_pattern)
        frame, background = self._deviation / self._weight, self._background / self.frames
        # Blurring takes out the trails of the scene's edges, and leaves whatever stood still as a hill.
        for window in sensor_planes(frame, self._settings.bayer):
            for channel in range(frame.shape[2]):
                plane = background[*window, channel]
                level = np.median(plane)
                frame[*window, channel] += level + local_mean(plane - level, np.ones_like(plane), TRAIL_SIGMA)
        return frame, replace(self._settings, noises=noises, missing=None, keep=None)

    def mask(self, steady_mask: Array) -> Array:
        leaning = np.maximum(self._above, self._below)
        consistent = (leaning >= AGREEING * (self._above + self._below)) & (2 * leaning > self.frames)
        return np.asarray((2 * self._votes > self.frames) | (steady_mask & consistent))
