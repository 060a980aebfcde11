"""How much of a picture's signal lies in the flagged samples."""

import numpy as np

from denoise_cli.detection.scene import Scene
from denoise_cli.image.levels import typical_range
from denoise_cli.runtime.arrays import Array

MUCH_SIGNAL = 0.15
"""A repair that takes more than this share earns a warning."""
WILDEST = 10
"""A flagged sample counts for at most this many times the highest of the rest. More is plainly no signal."""
SIGNAL_SAMPLES = 1 << 18
"""The signal is estimated from about this many. Fewer would miss the rare stars that hold most of it."""


def signal_share(scene: Scene, mask: Array) -> float:
    """Signal is distance from the channel's median. The greatest share of any channel is given."""
    shares = [0.0]
    for channel in range(mask.shape[2]):
        plane, flagged = scene.image[..., channel], mask[..., channel]
        usable = ~flagged if scene.ignored is None else ~flagged & ~scene.ignored[..., channel]
        pitch = max(round((plane.size / SIGNAL_SAMPLES) ** 0.5), 1)
        if not (sound := plane[::pitch, ::pitch][usable[::pitch, ::pitch]]).size:
            continue
        to_grey = typical_range(plane).to_grey
        distances = np.abs(to_grey(sound) - (level := np.median(to_grey(sound))))
        if not distances.any():
            shares.append(float(flagged.any()))
            continue
        wildest = WILDEST * np.quantile(distances[distances > 0], 0.999)
        taken = np.minimum(np.abs(to_grey(plane[flagged]) - level), wildest).sum()
        shares.append(float(taken / (taken + distances.mean() * np.count_nonzero(usable))))
    return max(shares)
