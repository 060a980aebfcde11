"""One way up for each picture, so that a network gives the same answer however the picture arrives."""

from itertools import product
from typing import NamedTuple

from denoise_cli.runtime.arrays import Array

COMPARED_SIDE = 64
"""Orientations are told apart by a grid of about this many pixels each way."""


class Orientation(NamedTuple):
    down: int
    across: int
    """The step along each axis: 1, or -1 for a mirror image."""
    is_transposed: bool

    def __call__(self, array: Array) -> Array:
        """A view, through which the array can be written too."""
        mirrored = array[:: self.down, :: self.across]
        return mirrored.swapaxes(0, 1) if self.is_transposed else mirrored


def usual_orientation(image: Array, alignment: int) -> Orientation:
    """It turns a picture and each turned or mirrored copy of it into the same array.

    A side is mirrored only if it is a multiple of `alignment`, so that JPEG's grid stays at the corner.
    """

    def rank(turn: Orientation) -> tuple[int, bytes]:
        height, width, _ = (turned := turn(image)).shape
        return height, turned[:: height // COMPARED_SIDE + 1, :: width // COMPARED_SIDE + 1].tobytes()

    steps = ((1,) if side % alignment else (1, -1) for side in image.shape[:2])
    return min(
        (
            Orientation(down, across, is_transposed)
            for down, across in product(*steps)
            for is_transposed in (False, True)
        ),
        key=rank,
    )
