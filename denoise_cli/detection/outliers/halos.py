"""The halo of false colour that demosaicing and a camera's noise reduction spread around a hot photosite."""

import numpy as np

from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.detection.residuals import MAD_TO_SIGMA, calibrate
from denoise_cli.image.components import SIDES, boxes, fringe, label, moved, square_ring
from denoise_cli.image.planes import in_any_channel
from denoise_cli.runtime.arrays import Array

RINGS = 3
"""The widest halo, in pixels."""
BEYOND = square_ring(6)
"""Where the picture itself is measured. Each offset's opposite is as far from the end of the list."""
CHANNEL_SCATTERS = (2, 0.7)
"""A channel that is off by less has no part in the core, or in a ring."""
WIDEST_CORE = 9
"""A longer group is no single photosite."""


def add_halos(image: Array, mask: Array, tuning: Tuning) -> None:
    """Widens each defect in `mask`, ring by ring, for as long as the ring as a whole stands out."""
    taken = in_any_channel(mask)
    labels = label(places := np.flatnonzero(taken), taken.shape)
    count = int(labels.max()) + 1
    extents = boxes(places, labels, count, taken.shape)
    rows, columns = extents.mean(axis=1).round().astype(int)
    scales = [calibrate(plane) for plane in image.transpose(2, 0, 1)]

    def samples(at: Array) -> Array:
        pixels = image[np.divmod(at, taken.shape[1])]
        return np.array([scale.to_grey(pixels[..., c]) for c, (scale, *_) in enumerate(scales)])

    # The mean of two opposite samples is free of the picture's slope.
    around = samples(moved(rows * taken.shape[1] + columns, BEYOND, taken.shape)[0])
    pairs = (around + around[..., ::-1]) / 2
    background = np.median(pairs, axis=2)
    distances, least = abs(pairs - background[..., None]), [[least_sigma] for *_, least_sigma in scales]
    scatter = np.maximum(MAD_TO_SIGMA * np.median(distances, axis=2), least)
    roughness = np.maximum(distances.max(axis=2), least)

    # A defect of one pixel has not been spread.
    is_spread = (np.bincount(labels) > 1) & (np.diff(extents, axis=1).max(axis=(0, 1)) < WIDEST_CORE)
    places, labels = places[is_spread[labels]], labels[is_spread[labels]]
    for ring in range(RINGS + 1):
        if ring:
            places, labels = fringe(places, labels, taken, SIDES)
            taken.ravel()[places] = True
        sums = np.array([np.bincount(labels, values, count) for values in samples(places)])
        lean = sums / np.bincount(labels, minlength=count).clip(1) - background
        # A grey skirt is that of a glint.
        is_tinted = abs(lean - lean.mean(axis=0)) > tuning.halo_scatters * scatter
        joins = (is_tinted if ring else abs(lean) > tuning.core_height * roughness).any(axis=0)[labels]
        places, labels = places[joins], labels[joins]
        # A channel that is left would tint the repair of the others.
        mask[np.divmod(places, taken.shape[1])] |= (abs(lean) > CHANNEL_SCATTERS[bool(ring)] * scatter)[
            :, labels
        ].T
