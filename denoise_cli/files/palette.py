"""From colours back to palette indices."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from denoise_cli.files.frame import Frame
from denoise_cli.runtime.arrays import Array

PAIRS_AT_ONCE = 1 << 20


def without_needless_colour(palette: Array) -> Array:
    """A palette of greys describes a grey image. Columns past the third are alpha."""
    return palette[:, 2:] if (palette[:, :3] == palette[:, :1]).all() else palette


def as_rgb(palette: Array) -> Array:
    return (
        np.concatenate([palette[:, :1], palette[:, :1], palette], axis=1) if palette.shape[1] < 3 else palette
    )


def _packed(colours: Array) -> Array:
    bits = 8 * colours.dtype.itemsize
    packed = np.zeros(colours.shape[:-1], np.uint32 if bits == 8 else np.uint64)
    for channel in range(colours.shape[-1]):
        packed <<= bits
        packed |= colours[..., channel]
    return packed


def _still_indexed(frame: Frame, pixels: Array) -> Array:
    """The pixels that still have the colour of the entry that they were read from."""
    if frame.indices is None or frame.palette is None:
        return np.zeros(pixels.shape[:2], bool)
    return np.asarray(_packed(frame.palette)[frame.indices] == _packed(pixels))


def index_colours(frame: Frame, capacity: int, pixels: Array | None = None) -> tuple[Array, Array] | None:
    """Indices and a palette that give exactly the frame's pixels, or None if there are too many colours.

    An unchanged pixel keeps its index. New colours take free places, then unused ones.
    """
    pixels = frame.pixels if pixels is None else pixels
    kept = _still_indexed(frame, pixels)
    rows = [] if frame.palette is None else list(frame.palette[:capacity])
    indices = np.zeros(kept.shape, np.uint8 if capacity <= 256 else np.uint16)
    if frame.indices is not None:
        if frame.indices.max() >= capacity:
            return None
        indices[:] = frame.indices
    others = pixels[~kept]
    if np.unique(_packed(others[::97])).size > capacity:
        return None
    wanted, example, inverse = np.unique(_packed(others), return_index=True, return_inverse=True)

    uses = np.bincount(indices[kept], minlength=len(rows))
    # Of two entries with one colour, the commoner serves; the one for nodata never does.
    places = {int(_packed(rows[p])): p for p in np.argsort(uses, kind="stable").tolist() if p != frame.nodata}
    taken = {*np.flatnonzero(uses).tolist(), frame.nodata, *map(places.get, wanted.tolist())}
    free = (place for place in (*range(len(rows), capacity), *range(len(rows))) if place not in taken)
    for colour, where in zip(wanted.tolist(), example, strict=True):
        if colour not in places:
            if (place := next(free, None)) is None:
                return None
            places[colour], rows[place : place + 1] = place, [others[where]]
    indices[~kept] = np.array([places[colour] for colour in wanted.tolist()], indices.dtype)[inverse]
    return indices, np.array(rows)


def snapped(frame: Frame, colour: Array, reserved: Collection[float]) -> Array:
    """Give each changed pixel the nearest colour that the picture already has, to keep to its palette."""
    changed = np.asarray((colour != frame.colour).any(axis=2))
    if not changed.any():
        return colour
    usable = ~changed & ~np.isin(frame.colour, list(reserved)).any(axis=2)
    if frame.protected is not None:
        usable &= ~frame.protected.any(axis=2)
    kept, wanted = frame.pixels[usable], replace(frame, colour=colour).pixels[changed]
    choices = kept[np.unique(_packed(kept), return_index=True)[1]]
    if not len(choices) or (frame.palette is None and len(choices) > 256):
        return colour
    _, example, inverse = np.unique(_packed(wanted), return_index=True, return_inverse=True)
    wanted, channels = wanted[example], colour.shape[2]
    # Alpha must not change, so it outweighs any difference in colour.
    weights = np.where(np.arange(wanted.shape[1]) < channels, 1, 2.0**36)
    parts = np.array_split(wanted.astype(np.float64), 1 + len(wanted) * len(choices) // PAIRS_AT_ONCE)
    nearest = choices[np.concatenate([((p[:, None] - choices) ** 2 @ weights).argmin(axis=1) for p in parts])]
    if frame.palette is not None:
        listed = frame.palette[np.arange(len(frame.palette)) != frame.nodata]
        nearest = np.where(np.isin(_packed(wanted), _packed(listed))[:, None], wanted, nearest)
    colour = colour.copy()
    colour[changed] = nearest[inverse, :channels]
    return colour
