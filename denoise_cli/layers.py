"""A caller's array as the pipeline takes it, and the result as the caller gave it."""

import sys
from collections.abc import Callable
from functools import partial
from typing import Any, TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli import pipeline
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import NODATA, Detection
from denoise_cli.errors import DenoiseError, require
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import checked_image
from denoise_cli.image.metrics import require_same_shape
from denoise_cli.runtime.arrays import Array

MOST_LIKELY_CHANNELS = 16


def _is_masked(image: object) -> "TypeGuard[np.ma.MaskedArray[Any, Any]]":
    """Without importing numpy.ma, which whoever made such an array has done."""
    return "numpy.ma" in sys.modules and isinstance(image, np.ma.MaskedArray)


class Layers:
    """An image split into its colour, as (height, width, channels), and any alpha channel."""

    def __init__(self, image: ArrayLike, alpha_channel: bool | None) -> None:
        self.whole = checked_image(image)
        self._masked = image if _is_masked(image) else None
        planes = np.atleast_3d(self.whole)
        height, width, channels = planes.shape
        if alpha_channel is None and channels > MOST_LIKELY_CHANNELS and channels > min(height, width):
            raise DenoiseError(
                f"shape {planes.shape} looks like a stack; pass each frame on its own, "
                "or alpha_channel=False if the last axis really is channels"
            )
        has_alpha = channels in (2, 4) if alpha_channel is None else alpha_channel and channels > 1
        self.colour, self.alpha = planes[..., : channels - has_alpha], planes[..., channels - has_alpha :]
        hidden = None if self._masked is None else np.atleast_3d(np.ma.getmaskarray(self._masked))
        hidden = None if hidden is None else hidden[..., : self.colour.shape[2]]
        self.nodata = hidden if hidden is not None and hidden.any() else None

    def _protected(self, settings: Detection, declared: Array | None) -> Array | None:
        return pipeline.protected_samples(self.colour, settings, declared)

    def trial_scene(self, settings: Detection, jobs: int | None, infrared: ArrayLike | None = None) -> Scene:
        """With nodata hidden, even if it is to be filled."""
        require(
            NODATA not in (settings.missing, settings.keep) or self._masked is not None,
            "only a file or a masked array declares nodata; for this array, give the number",
        )
        plane = self.alpha if infrared is None else np.atleast_3d(checked_image(infrared, "infrared plane"))
        require_same_shape(self.colour.shape[:2], plane.shape[:2], "infrared plane")
        hidden = self._protected(settings, self.nodata)
        return Scene(self.colour, hidden, jobs, infrared=plane[..., :1] if plane.size else None)

    def detection(
        self, scene: Scene, settings: Detection, given: Array | None
    ) -> tuple[Scene, Callable[[], Findings]]:
        """For the settings that have been chosen."""
        declared, gaps = (None, self.nodata) if settings.missing == NODATA else (self.nodata, None)
        scene, missing = (
            scene._replace(ignored=self._protected(settings, declared)),
            None if gaps is None else gaps.copy(),
        )
        return scene, partial(pipeline.detect, scene, settings, given=given, missing=missing)

    def examined(
        self, settings: Detection, jobs: int | None, infrared: ArrayLike | None, given: Array | None = None
    ) -> tuple[Scene, Findings, Detection]:
        require(not settings.temporal, "blotches show only beside other frames; use restore_frames")
        scene = self.trial_scene(settings, jobs, infrared)
        settings = settings if given is not None else pipeline.chosen([scene], settings)[0]
        scene, detect = self.detection(scene, settings, given)
        return scene, detect(), settings

    def without_alpha(self, other: Array) -> Array:
        planes = np.atleast_3d(other)
        same = self.alpha.size and planes.shape[2] == self.whole.shape[2]
        return planes[..., :-1] if same else planes

    def joined(self, colour: Array, alpha: Array) -> Array:
        whole = np.concatenate([colour, alpha], axis=2, dtype=colour.dtype) if alpha.size else colour
        return whole.reshape(self.whole.shape)

    def joined_mask(self, mask: Array) -> Array:
        return self.joined(mask, np.zeros(self.alpha.shape, bool))

    def joined_image(self, colour: Array, repaired: Array | None = None) -> Array:
        """A masked array comes back as one, masked wherever it was and has not been repaired."""
        whole = self.joined(colour, self.alpha)
        if self._masked is None:
            return whole
        hidden = np.ma.getmaskarray(self._masked) & (True if repaired is None else ~repaired)
        with np.errstate(over="ignore"):  # NumPy's own default fill value is too large for float16.
            return np.ma.MaskedArray(whole, hidden, fill_value=self._masked.fill_value)
