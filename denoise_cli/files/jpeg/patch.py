"""Changes to a picture, made in the coefficients of the blocks that they fall in."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from denoise_cli.files.jpeg.scans import Coefficients, Component
from denoise_cli.files.jpeg.segments import ADOBE, JFIF
from denoise_cli.runtime.arrays import Array, enlarge

YCC = np.array([[0.299, 0.587, 0.114], [-0.168736, -0.331264, 0.5], [0.5, -0.418688, -0.081312]])
LARGEST_COEFFICIENT = 1023
BAND = 96
"""Rows of pixels at a time, which bounds the memory. Every height of MCU divides it."""
CHROMA_REACH = 2
"""In pixels. Decoders interpolate subsampled colour, so a block's change shows this far beyond it."""


class Patch(NamedTuple):
    reached: Array
    """(height, width): true wherever the decoded picture may have changed."""
    change: float
    """In levels: the root mean square of what was asked, in the changed blocks that are not subsampled."""
    error: float
    """The same for how far quantisation has missed it."""


def _basis() -> Array:
    """(64, 64): each coefficient's pattern of samples, in zigzag order."""
    waves = np.cos(np.pi * np.outer(np.arange(8), np.arange(8) + 0.5) / 8) / [[8**0.5], *[[2]] * 7]
    down, across = np.divmod(np.arange(64), 8)
    zigzag = np.lexsort((np.where((down + across) % 2, down, across), down + across))
    return np.asarray(np.kron(waves, waves)[zigzag], np.float32)


def _colour_transform(names: list[int], segments: list[bytes]) -> tuple[Array, Array]:
    """The matrix and offsets from Pillow's channels to the components, less 128. The rules are libjpeg's."""
    adobe = next(
        (s[15] for s in segments[::-1] if s[1] == ADOBE and s[4:9] == b"Adobe" and len(s) > 15), None
    )
    matrix, offsets = np.eye(len(names)), np.full(len(names), -128.0)
    if len(names) == 4:
        # Pillow inverts the inks.
        matrix, offsets, is_ycc = -matrix, offsets + 255, bool(adobe)
    else:
        is_jfif = any(s[1] == JFIF and s[4:9] == b"JFIF\0" for s in segments)
        is_ycc = len(names) == 3 and (is_jfif or (names != list(b"RGB") if adobe is None else adobe > 0))
    if is_ycc:
        matrix[:3, :3], offsets[:3] = YCC, (-128, 0, 0)
    return matrix.astype(np.float32), offsets.astype(np.float32)


def _in_blocks(band: Array, height: int, width: int) -> Array:
    """(down, across, height, width, ...). The last row and column are repeated, as encoders do."""
    spare = [(0, -len(band) % height), (0, -band.shape[1] % width), (0, 0)][: band.ndim]
    band = np.pad(band, spare, "edge")
    return band.reshape(len(band) // height, height, -1, width, *band.shape[2:]).swapaxes(1, 2)


def _changed_blocks(component: Component, changed: Array, new: Array) -> Iterator[tuple[Array, Array, Array]]:
    """For each band: the blocks' places, which of their pixels changed, and their pixels."""
    height, width = (8 * side for side in component.cell)
    for top in range(0, len(new), BAND):
        if (rows := changed[top : top + BAND]).any():
            down, across = np.nonzero((marks := _in_blocks(rows, height, width)).any(axis=(2, 3)))
            pixels = _in_blocks(new[top : top + BAND], height, width)[down, across]
            yield np.array([down + top // height, across]), marks[down, across], pixels


def patch(file: Coefficients, segments: list[bytes], old: Array, new: Array) -> Patch:
    """The unchanged samples of a block keep their exact values, from before rounding and clipping."""
    changed = np.zeros(old.shape[:2], bool)
    for top, channel in product(range(0, len(old), BAND), range(old.shape[2])):
        band = np.s_[top : top + BAND, :, channel]
        changed[top : top + BAND] |= old[band] != new[band]
    matrix, offsets = _colour_transform([component.name for component in file.components], segments)
    basis, squares, count = _basis(), np.zeros(2), 0
    # In squares with a side of CHROMA_REACH, to save memory.
    reached = np.zeros_like(changed[::CHROMA_REACH, ::CHROMA_REACH])
    for place, component in enumerate(file.components):
        (down, across), steps = component.cell, file.steps[place].clip(1)
        touched = np.zeros(component.numbers.shape, bool)
        for at, marks, pixels in _changed_blocks(component, changed, new):
            touched[*at], rows = True, component.numbers[*at]
            samples = (file.blocks[rows] * steps @ basis).reshape(-1, 8, 1, 8, 1)
            wanted = (pixels @ matrix[place] + offsets[place]).reshape(-1, 8, down, 8, across)
            moves = ((wanted - samples) * marks.reshape(wanted.shape)).mean(axis=(2, 4)).reshape(-1, 64)
            exact = file.blocks[rows] + moves @ basis.T / steps
            file.blocks[rows] = np.rint(exact).clip(-LARGEST_COEFFICIENT, LARGEST_COEFFICIENT)
            if down == across == 1:
                squares += np.square(moves).sum(), np.square((file.blocks[rows] - exact) * steps).sum()
                count += moves.size
        covered = enlarge(touched.repeat(down, 0).repeat(across, 1), 8 // CHROMA_REACH, *reached.shape)
        for view, side in ((covered, down), (covered.T, across)):
            if side > 1:
                view[1:] |= view[:-1]
                view[:-1] |= view[1:]
        reached |= covered
    del changed
    return Patch(enlarge(reached, CHROMA_REACH, *old.shape[:2]), *np.sqrt(squares / max(count, 1)))
