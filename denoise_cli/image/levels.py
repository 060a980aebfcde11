"""The range of an image's values, and the 0..255 working scale that the formulas assume."""

import math
import sys
from typing import NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.runtime.arrays import Array

BAND_SAMPLES = 1 << 20
SENSOR_DEPTHS = (8, 10, 12, 14, *range(16, 65))
LARGEST = sys.float_info.max


class Range(NamedTuple):
    low: float
    high: float

    @property
    def span(self) -> float:
        return self.high - self.low

    def widened(self) -> "Range":
        """With some span, if it had none."""
        return self if self.span else Range(self.low, min(self.low + max(1, abs(self.low)), LARGEST))

    def shares(self, values: Array) -> Array:
        """float64, with low at 0 and high at 1. NaN and infinity become 0."""
        if math.isinf(self.span):
            return self._halved().shares(values / 2)
        with np.errstate(all="ignore"):
            wide: Array = np.subtract(values, self.low, dtype=np.float64, order="C")
            wide /= self.span
        if values.dtype.kind == "f":
            np.copyto(wide, 0, where=~np.isfinite(wide))
        return wide

    def to_grey(self, values: Array) -> Array:
        """float32, with low at 0 and high at 255. NaN and infinity become 0."""
        if self == (0, 255) and values.dtype.kind != "f":
            return values.astype(np.float32, order="C")
        wide = self.shares(values)
        with np.errstate(over="ignore"):
            wide *= 255
        # The bound keeps products of differences within float32.
        return np.asarray(wide.clip(-1e6, 1e6, out=wide), np.float32)

    def to_units(self, grey: Array) -> Array:
        """Back from the working scale, as floats."""
        if math.isinf(self.span):
            return 2 * self._halved().to_units(grey.clip(0, 255))
        return grey if self == (0, 255) else grey.astype(np.float64) / 255 * self.span + self.low

    def _halved(self) -> "Range":
        """For a range so wide that its span is not a float."""
        return Range(self.low / 2, self.high / 2)


def cast_values(values: Array, dtype: np.dtype[np.generic]) -> Array:
    """Round and saturate, where a plain cast would truncate and wrap."""
    if dtype.kind == "f":
        return values.astype(dtype)
    low, high = type_range(dtype)
    if high > 2**53:
        high = np.nextafter(float(high), 0)
    return np.rint(values).clip(low, high).astype(dtype)


def type_range(dtype: np.dtype[np.generic]) -> Range:
    if dtype.kind == "b":
        return Range(0, 1)
    limits = np.iinfo(dtype.name)
    return Range(limits.min, limits.max)


def observed_range(image: Array, usable: Array | None = None) -> Range:
    """The least and greatest finite value among the usable samples."""
    if usable is None and image.size:
        low, high = image.min(), image.max()
        if np.isfinite(low) and np.isfinite(high):
            return Range(low.item(), high.item())
    ends, step = [], max(BAND_SAMPLES * len(image) // max(image.size, 1), 1)
    # In bands, since picking the samples makes a copy of them.
    for rows in (np.s_[top : top + step] for top in range(0, len(image), step)):
        values = image[rows] if usable is None else image[rows][usable[rows]]
        values = values[np.isfinite(values)] if image.dtype.kind == "f" else values
        ends += [values.min().item(), values.max().item()] if values.size else []
    return Range(min(ends), max(ends)) if ends else Range(0, 1)


def nominal_range(seen: Range, dtype: np.dtype[np.generic]) -> Range:
    """The range that data spanning `seen` was recorded in: a bit depth, 0..1, 0..255, or just its span."""
    if dtype.itemsize == 1:
        return type_range(dtype)
    if dtype.kind == "f":
        for top in (1, 255):
            if seen.low >= 0 and seen.high <= top and seen.span >= top / 4:
                return Range(0, top)
        return seen if seen.span else Range(min(seen.low, 0), max(seen.high, 1))
    signed = seen.low < 0
    for bits in SENSOR_DEPTHS:
        low = -(2 ** (bits - 1)) if signed else 0
        if low <= seen.low and seen.high < low + 2**bits:
            break
    return Range(low, min(low + 2**bits - 1, type_range(dtype).high))


def infer_range(image: Array) -> Range:
    if image.dtype.itemsize == 1:
        return type_range(image.dtype)
    return nominal_range(observed_range(image), image.dtype)


def checked_image(image: object, name: str = "image") -> Array:
    """An array of shape (height, width) or (height, width, channels), holding real numbers."""
    array = np.asarray(image)
    if array.dtype.kind not in "buif":
        raise DenoiseError(f"the {name} must hold real numbers, not {array.dtype}")
    if array.ndim not in (2, 3) or not array.size:
        raise DenoiseError(
            f"the {name} must be (height, width) or (height, width, channels), not {array.shape}"
        )
    return array


def impulse_values(image: Array) -> tuple[Range, Range]:
    """The values that salt and pepper would take, and the nominal range that they lie in."""
    if image.dtype.itemsize == 1:
        return (type_range(image.dtype),) * 2
    seen = observed_range(image)
    nominal = nominal_range(seen, image.dtype)
    if seen.span < nominal.span / 4:
        return nominal, nominal

    # Shifted or rescaled data stops short of the nominal ends: 8 bits moved up by 4 reach 4080, not 4095.
    def end(value: float, fallback: float, outward: float) -> float:
        if np.count_nonzero(image == value) >= 3 or (value == fallback and nominal != seen):
            return value
        # Every image has a greatest sample. It is an impulse only if nothing comes near it.
        near = image >= value - outward if outward > 0 else image <= value - outward
        return value if np.count_nonzero(near) < 3 else fallback + outward / 64

    return Range(
        end(seen.low, nominal.low, -seen.span / 4), end(seen.high, nominal.high, seen.span / 4)
    ), nominal


def thinning_step(image: Array) -> int:
    """Of a grid of the pixels with about 50,000 samples."""
    return max(1, round(math.sqrt(image.size / 50_000)))


def thinned(image: Array) -> Array:
    step = thinning_step(image)
    return image[::step, ::step]


def typical_range(image: Array) -> Range:
    """The span of all but the rarest values, judged from a sample."""
    sample = thinned(image).astype(np.float64)
    sample = sample[np.isfinite(sample)]
    return Range(*np.percentile(sample, [5, 95]).tolist()).widened() if sample.size else Range(0, 1)
