"""Groups of touching samples, for sparse masks. Places are flat indices into a plane, in ascending order."""

import numpy as np

from denoise_cli.runtime.arrays import Array

SIDES = ((0, 1), (1, 0), (0, -1), (-1, 0))
CORNERS = ((1, 1), (1, -1), (-1, -1), (-1, 1))
AROUND = SIDES + CORNERS


def moved(
    places: Array, offsets: Array | tuple[tuple[int, int], ...], shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """(places, offsets): where each offset leads, stopping at the border, and whether it stayed inside."""
    (down, across), (rows, columns) = np.transpose(offsets), np.divmod(places[:, None], shape[1])
    y, x = rows + down, columns + across
    inside_y, inside_x = y.clip(0, shape[0] - 1), x.clip(0, shape[1] - 1)
    return inside_y * shape[1] + inside_x, (y == inside_y) & (x == inside_x)


def square_ring(distance: int) -> Array:
    offsets = np.mgrid[-distance : distance + 1, -distance : distance + 1].reshape(2, -1)
    return np.asarray(offsets[:, np.abs(offsets).max(axis=0) == distance].T)


def run_starts(places: Array, width: int) -> Array:
    """Where in `places` each run along a row begins, and then their number."""
    return np.append(np.flatnonzero((np.diff(places, prepend=-2) > 1) | (places % width == 0)), places.size)


def label(places: Array, shape: tuple[int, ...]) -> Array:
    """A number from 0 for each place, the same for all that are joined by sides or corners."""
    starts, width = run_starts(places, shape[1]), shape[1]
    first, last = places[starts[:-1]], places[starts[1:] - 1]
    # Each run touches a range of the runs in the next row.
    begin = np.searchsorted(last, first + width - (first % width > 0))
    counts = np.searchsorted(first, last + width + ((last + 1) % width > 0), "right") - begin
    upper = np.repeat(np.arange(first.size), counts)
    lower = np.arange(upper.size) + (begin - np.cumsum(counts) + counts)[upper]
    return np.repeat(connect(upper, lower, first.size), np.diff(starts))


def connect(first: Array, second: Array, count: int) -> Array:
    """A number from 0 for each of `count` nodes, the same for all that these pairs join."""
    root = np.arange(count)
    while (apart := root[first] != root[second]).any():
        first, second = first[apart], second[apart]
        np.minimum.at(root, np.maximum(root[first], root[second]), np.minimum(root[first], root[second]))
        while (root != (higher := root[root])).any():
            root = higher
    return np.asarray((np.cumsum(root == np.arange(count)) - 1)[root])


def greatest(values: Array, labels: Array, count: int) -> Array:
    """Each group's greatest value; minus infinity for a group with none."""
    found = np.full(count, -np.inf)
    np.maximum.at(found, labels, values.astype(np.float64))
    return found


def boxes(places: Array, labels: Array, count: int, shape: tuple[int, ...]) -> Array:
    """(2, 2, count): each group's first and last row, then its first and last column."""
    return np.array(
        [(-greatest(-at, labels, count), greatest(at, labels, count)) for at in np.divmod(places, shape[1])]
    )


def transposed(places: Array, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The places in the transposed plane, ascending, and the order that makes them so."""
    rows, columns = np.divmod(places, shape[1])
    order = np.argsort(columns, kind="stable")
    return (columns * shape[0] + rows)[order], order


def _run_lengths(places: Array, width: int) -> Array:
    lengths = np.diff(run_starts(places, width))
    return np.repeat(lengths, lengths)


def thicknesses(places: Array, shape: tuple[int, ...]) -> Array:
    """The shorter of the two runs through each place, along its row and along its column."""
    lengths, (turned, order) = _run_lengths(places, shape[1]), transposed(places, shape)
    lengths[order] = np.minimum(lengths[order], _run_lengths(turned, shape[0]))
    return lengths


def fringe(
    places: Array, labels: Array, taken: Array, offsets: tuple[tuple[int, int], ...] = AROUND
) -> tuple[Array, Array]:
    """The places next to each group that are not true in the plane `taken`, and a group for each."""
    beside, inside = moved(places, offsets, taken.shape)
    free = inside & ~taken.take(beside)
    found, first = np.unique(beside[free], return_index=True)
    return found, np.broadcast_to(labels[:, None], free.shape)[free][first]
