"""From colours back to palette indices."""

import numpy as np

from denoise_cli.arrays import Array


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


def index_colours(pixels: Array, palette: Array | None, capacity: int) -> tuple[Array, Array] | None:
    """Indices and a palette that give exactly these pixels, or None if there are too many colours.

    Entries of the old palette keep their numbers; new colours take free or unused places.
    """
    flat = pixels.reshape(-1, pixels.shape[2])
    if np.unique(_packed(flat[::97])).size > capacity:
        return None
    used, example, inverse = np.unique(_packed(flat), return_index=True, return_inverse=True)
    if used.size > capacity:
        return None
    rows = [] if palette is None else list(palette[:capacity])
    places = {int(_packed(row)): place for place, row in reversed(list(enumerate(rows)))}
    taken = {places[colour] for colour in used.tolist() if colour in places}
    free = iter([*range(len(rows), capacity), *(place for place in range(len(rows)) if place not in taken)])
    for colour, where in zip(used.tolist(), example, strict=True):
        if colour not in places:
            places[colour] = place = next(free)
            rows[place : place + 1] = [flat[where]]
    numbers = np.array(
        [places[colour] for colour in used.tolist()], np.uint8 if capacity <= 256 else np.uint16
    )
    return numbers[inverse].reshape(pixels.shape[:2]), np.array(rows)


def snap_to_kept_colours(colour: Array, changed: Array) -> Array:
    """Give each changed pixel the nearest colour that an unchanged one has, so that a palette suffices."""
    kept = colour[~changed]
    choices = kept[np.unique(_packed(kept), return_index=True)[1]].astype(np.int32)
    if not 0 < len(choices) <= 256:
        return colour
    wanted, snapped = colour[changed].astype(np.int32), colour.copy()
    parts = np.array_split(wanted, 1 + len(wanted) // 8192)
    nearest = [((part[:, None] - choices) ** 2).sum(axis=2).argmin(axis=1) for part in parts]
    snapped[changed] = choices[np.concatenate(nearest)]
    return snapped
