"""The halo of false colour that demosaicing and a camera's noise reduction spread around a hot photosite."""

import numpy as np

from denoise_cli.detection.outliers.tuning import Tuning
from denoise_cli.detection.residuals import MAD_TO_SIGMA, calibrate
from denoise_cli.image.components import greatest, label, moved, square_ring
from denoise_cli.image.planes import in_any_channel
from denoise_cli.runtime.arrays import Array

SQUARE = np.argwhere(np.ones((9, 9))) - 4
CORE, *RINGS = (SQUARE[np.digitize(np.hypot(*SQUARE.T), (1.5, 2.3, 3.2, 4.2)) == ring] for ring in range(4))
BEYOND = square_ring(6)
"""Where the picture itself is measured. Each offset's opposite is as far from the end of the list."""
LARGEST_AREA = 50
"""In pixels. A larger group is no single photosite."""
FADING = 0.7
"""Each ring of a halo has at most this share of the tint of the one within it."""
CORE_SCATTERS, RING_SCATTERS = 4, 0.7
"""A sample of the core, or a channel of a ring, that is off by less has no part in the defect."""


def add_halos(image: Array, mask: Array, tuning: Tuning) -> None:
    """Widens each defect in `mask` around its peak, ring by ring, for as long as the ring is tinted."""
    scales, shape = [calibrate(plane) for plane in image.transpose(2, 0, 1)], image.shape[:2]

    def around(places: Array, offsets: Array) -> tuple[tuple[Array, ...], Array]:
        """Their rows and columns, and (channels, places, offsets) of samples."""
        at = np.divmod(moved(places, offsets, shape)[0], shape[1])
        return at, np.array([scale.to_grey(image[*at, c]) for c, (scale, *_) in enumerate(scales)])

    labels = label(places := np.flatnonzero(in_any_channel(mask)), shape)
    areas = np.bincount(labels)
    # A defect of one pixel has not been spread.
    places, labels = (values[((areas > 1) & (areas <= LARGEST_AREA))[labels]] for values in (places, labels))
    heights = around(places, SQUARE[[len(SQUARE) // 2]])[1].sum(axis=0)[:, 0]
    peaks = places[heights == greatest(heights, labels, areas.size)[labels]]

    # The mean of two opposite samples is free of the picture's slope.
    pairs = ((beyond := around(peaks, BEYOND)[1]) + beyond[..., ::-1]) / 2
    background, least = np.median(pairs, axis=2, keepdims=True), [[[sigma]] for *_, sigma in scales]
    scatter = np.maximum(MAD_TO_SIGMA * np.median(abs(pairs - background), axis=2, keepdims=True), least)
    roughness = np.maximum(abs(pairs - background).max(axis=2, keepdims=True), least)

    at, core = around(peaks, CORE)
    goes_on = (core - background > tuning.core_height * roughness).any(axis=(0, 2))[:, None]
    flagged = [(at, goes_on & (abs(core - background) > CORE_SCATTERS * scatter))]
    tint = np.full(goes_on.shape, np.inf)
    for offsets in RINGS:
        at, ring = around(peaks, offsets)
        lean = ring.mean(axis=2, keepdims=True) - background
        # A grey skirt is that of a glint, and a tint that does not fade is the picture's own.
        inner, tint = tint, (abs(lean - lean.mean(axis=0)) / scatter).max(axis=0)
        goes_on = goes_on & (tint > tuning.halo_scatters) & (tint < FADING * inner)
        flagged.append((at, goes_on & (abs(lean) > RING_SCATTERS * scatter)))
    # A channel that is left within a halo would tint the repair of the others.
    flagged.append((flagged[0][0], flagged[1][1]))
    for (rows, columns), chosen in flagged:
        channels, *own = np.nonzero(np.broadcast_to(chosen, (3, *rows.shape)))
        mask[rows[*own], columns[*own], channels] = True
