"""Maps of class codes, such as land cover and segmentations. A value between two codes means nothing."""

import numpy as np

from denoise_cli.image.components import AROUND, fringe, moved
from denoise_cli.image.levels import Range, thinning_step
from denoise_cli.image.planes import in_any_channel
from denoise_cli.runtime.arrays import Array

MOST_CODES = 64
"""Common legends of land cover have up to 44 classes."""
LEAST_CONTINUITY = 0.7
"""The chance that a usual code is repeated in the next pixel. A grey that only softens edges is not."""
KNOWN_WEIGHT = 1000
"""In the choice of a colour, a channel that was not flagged counts this many times as much as a repair."""
CHUNK = 1 << 14
"""Pixels that are settled together. More take memory."""


def _distinct(pixels: Array) -> tuple[Array, Array]:
    """The rows that occur, and the number of each pixel's. Comparing bytes is faster than `axis=0`."""
    _, firsts, numbers = np.unique(pixels.view(f"V{pixels[0].nbytes}")[:, 0], True, True)
    return pixels[firsts], numbers


def class_codes(image: Array, unknown: Array, ends: Range) -> Array | None:
    """(codes, channels), if the known pixels have a few values that lie in flat regions.

    A picture with only the two `ends` gets None, since the models keep to those by themselves.
    """
    step = thinning_step(image)
    here, beside = np.s_[:-1:step, :-1:step], np.s_[1::step, 1::step]
    is_known = ~in_any_channel(unknown[here] | unknown[beside])
    continues = is_known & ~in_any_channel(image[here] != image[beside])
    # Every photograph ends here, so no pixel is gathered before this.
    if np.count_nonzero(continues) <= LEAST_CONTINUITY * np.count_nonzero(is_known):
        return None
    first, continues = image[here][is_known], continues[is_known]
    if np.isin(first, ends).all():
        return None
    numbers = _distinct(first)[1]
    if np.median(np.bincount(numbers, continues) / np.bincount(numbers)) <= LEAST_CONTINUITY:
        return None
    # Every code begins some run along a row.
    begins = ~in_any_channel(unknown)
    begins[:, 1:] &= in_any_channel(image[:, 1:] != image[:, :-1]) | ~begins[:, :-1]
    codes = _distinct(image[begins])[0]
    return codes if 1 < len(codes) <= MOST_CODES else None


def in_codes(restored: Array, mask: Array, unknown: Array, codes: Array) -> Array:
    """Each repair becomes the code that it is nearest to.

    A pixel that is wholly lost takes one from beside it, so that no third class appears between two others.
    A hole therefore fills from its rim inwards.
    """
    pixels, is_lost = restored.reshape(-1, restored.shape[2]).copy(), unknown.all(axis=2)
    is_done = np.asarray(~(mask.any(axis=2) & is_lost))

    def chunks(places: Array) -> list[Array]:
        return np.array_split(places, places.size // CHUNK + 1)

    def settle(places: Array) -> Array:
        around = moved(places, AROUND, mask.shape)[0]
        on_rim = ~(is_unusable := is_lost.take(around)).all(axis=1)
        rim, around = places[on_rim], around[on_rim]
        distances = abs(pixels[around].astype(np.float64) - pixels[rim, None]).sum(axis=2)
        nearest = np.where(is_unusable[on_rim], np.inf, distances).argmin(axis=1)
        pixels[rim] = pixels[around[np.arange(rim.size), nearest]]
        return np.asarray(rim)

    for places in chunks(np.flatnonzero(mask.any(axis=2))):
        weights = np.where(unknown[np.divmod(places, mask.shape[1])], 1, KNOWN_WEIGHT)[:, None]
        distances = (weights * abs(codes.astype(np.float64) - pixels[places, None])).sum(axis=2)
        pixels[places] = codes[distances.argmin(axis=1)]
    places = np.flatnonzero(~is_done)
    while places.size:
        rims = [settle(chunk) for chunk in chunks(places)]
        for rim in rims:
            is_lost.flat[rim], is_done.flat[rim] = False, True
        places = np.unique(np.concatenate([fringe(rim, rim, is_done)[0] for rim in rims]))
    return pixels.reshape(restored.shape)
