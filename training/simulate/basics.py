"""Random choices and array helpers that every simulator uses."""

from bisect import bisect
from collections.abc import Mapping, Sequence
from itertools import accumulate
from typing import TypeVar

import numpy as np
from PIL import Image
from scipy import ndimage

from denoise_cli.runtime.arrays import Array

Shape = tuple[int, int]
Choice = TypeVar("Choice")
GAMMA = 2.2
"""An 8-bit picture's values, to this power, are about in proportion to the light."""


class Random(np.random.Generator):
    def __init__(self, *seed: int) -> None:
        super().__init__(np.random.PCG64(seed))

    def chance(self, probability: float) -> bool:
        return self.random() < probability

    def one_of(self, *choices: Choice) -> Choice:
        return choices[self.integers(len(choices))]

    def pick(self, weights: Mapping[Choice, float]) -> Choice:
        bounds = list(accumulate(weights.values()))
        return list(weights)[bisect(bounds, self.random() * bounds[-1])]

    def log_uniform(self, low: float, high: float) -> float:
        return float(np.exp(self.uniform(np.log(low), np.log(high))))

    def field(self, shape: tuple[int, ...], sigma: float) -> Array:
        """A smooth plane, from 0 to 1."""
        pitch, (height, width) = max(int(sigma / 2), 1), shape[:2]
        coarse = self.normal(size=(height // pitch + 2, width // pitch + 2)).astype(np.float32)
        fine = ndimage.gaussian_filter(coarse, sigma / pitch).repeat(pitch, 0).repeat(pitch, 1)
        values = ndimage.uniform_filter(fine, pitch)[:height, :width]
        return np.asarray((values - values.min()) / (np.ptp(values) + 1e-12))

    def crop(self, pixels: Array, shape: Shape, *, upright: bool = False) -> Array:
        """From anywhere, turned any way, and mirrored to size if the picture is too small."""
        pixels = pixels if upright else np.rot90(pixels, int(self.integers(4)))[:: self.one_of(1, -1)]
        top, left = self.integers(np.subtract(pixels.shape[:2], shape).clip(0) + 1)
        part = pixels[top : top + shape[0], left : left + shape[1]]
        return np.pad(part, ((0, shape[0] - len(part)), (0, shape[1] - part.shape[1]), (0, 0)), "symmetric")


def binned(fine: Array, side: int) -> Array:
    """The mean over each cell of that side."""
    height, width = fine.shape[0] // side, fine.shape[1] // side
    return np.asarray(
        sum(fine[y::side, x::side][:height, :width] / side**2 for y, x in np.ndindex(side, side))
    )


def turned(down: Array, across: Array, angle: float | Array) -> tuple[Array, Array]:
    return down * np.sin(angle) + across * np.cos(angle), down * np.cos(angle) - across * np.sin(angle)


def turned_alike(arrays: Sequence[Array], row_axes: Sequence[int], random: Random) -> list[Array]:
    """In one of the eight ways. A network's features do not depend on which way is up, so they turn too."""
    quarters, is_mirrored = int(random.integers(4)), random.chance(0.5)
    return [
        np.rot90(np.flip(array, rows) if is_mirrored else array, quarters, (rows, rows + 1)).copy()
        for array, rows in zip(arrays, row_axes, strict=True)
    ]


def enlarged(pixels: Array, zoom: int, shape: tuple[int, ...]) -> Array:
    return pixels.repeat(zoom, 0).repeat(zoom, 1)[: shape[0], : shape[1]]


def octets(values: Array) -> Array:
    return np.asarray(np.rint(values).clip(0, 255), np.uint8)


def as_image(pixels: Array) -> Image.Image:
    return Image.fromarray(np.ascontiguousarray(pixels[..., 0] if pixels.shape[2] == 1 else pixels))


def as_pixels(image: Image.Image) -> Array:
    return np.atleast_3d(np.asarray(image))


def as_grey(pixels: Array) -> Array:
    return as_pixels(as_image(pixels).convert("L"))
