"""Simulated trials: a clean picture in some look and depth, and known damage in some part of it."""

from collections.abc import Callable
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.detection.auto.classifier import CLEAN, EXACT, INEXACT
from denoise_cli.detection.learned.features import SQUARE
from denoise_cli.image.corruption import Corruption
from denoise_cli.image.filters import ranked
from denoise_cli.image.levels import Range, cast_values, infer_range, observed_range, type_range
from denoise_cli.image.noise import corrupt
from denoise_cli.runtime.arrays import Array
from training import damage
from training.deciding import instruments
from training.deciding.defects import SIMULATED
from training.deciding.graphics import graphic, halftoned
from training.deciding.instruments import Shape, field, log_uniform
from training.deciding.sources import Pool, crop
from training.pictures import LOOKS, as_image, as_pixels

KIND_SHARES = (0.42, 0.32, 0.26)
"""Of CLEAN, EXACT and INEXACT."""
PARTIAL_SHARE, FRAMED_SHARE, DEFECT_SHARE, DEEPENED_SHARE = 0.4, 0.12, 0.25, 0.1
PLAIN_TO_SEE = 35 / 255
"""An impulse shows if it moves its sample by this share of the range."""
FEWEST_INEXACT, RAREST_INEXACT, RAREST_IN_DEEP_DATA = 10, 3e-4, 0.02
"""Fewer inexact impulses are not asked for. In an instrument's frame, rare ones are hot pixels."""
SMALLEST_WITH_DEFECTS, ATTEMPTS = 48, 30
SPECK_CONTRAST, MADE_OF_SPECKS = 80, 0.17
"""A picture with this share of such specks, as a dithered one has, is harmed by a repair."""
TWO_KINDS_SHARE, HANDFUL_SHARE = 0.1, 0.25


Draw = Callable[[Shape, Generator], Array]
"""Gives a clean picture of that shape."""


class Trial(NamedTuple):
    clean: Array
    damaged: Array
    kinds: Array
    """(height, width): CLEAN, EXACT or INEXACT, wherever that noise could have struck."""
    defects: tuple[str, ...] = ()


def _restyled(pixels: Array, random: Generator) -> Array:
    if pixels.shape[2] == 3 and random.random() < 0.4:
        pixels = as_pixels(as_image(pixels).convert("L"))
    pixels = pixels[..., random.permutation(pixels.shape[2])] if random.random() < 0.3 else pixels
    pixels = ~pixels if random.random() < 0.12 else pixels
    if random.random() < 0.06:
        soft = ndimage.gaussian_filter(pixels.mean(axis=2, keepdims=True), random.uniform(0.5, 3))
        return np.asarray(255 * (soft > np.quantile(soft, random.uniform(0.15, 0.85))), np.uint8)
    if random.random() < 0.06:
        return halftoned(pixels, random)
    for look, (_, chance) in LOOKS.items():
        if random.random() < chance / 2.5:
            pixels = look(pixels, random)
    return pixels


def clean_picture(pool: Pool, shape: Shape, random: Generator) -> Array:
    way = random.random()
    if way < 0.17:
        return instruments.exposed(instruments.light(shape, random), random)
    if way < 0.39:
        pixels = graphic(shape, random)
        return _restyled(pixels, random) if random.random() < 0.2 else pixels[..., : random.choice([1, 3])]
    source = pool.draw(random)
    # Taking every other pixel aliases a picture, as a crude resize does.
    every = int(random.choice([1, 2, 3], p=[0.8, 0.15, 0.05]))
    pixels = crop(source[::every, ::every] if source.dtype == np.uint8 else source, shape, random)
    if random.random() < 0.07:
        return instruments.exposed(pixels[..., 0] - float(pixels.min()), random)
    if pixels.dtype != np.uint8:
        return instruments.stored(pixels.astype(np.float64), random) if random.random() < 0.3 else pixels
    return _restyled(pixels, random) if random.random() < 0.7 else pixels


def region(shape: Shape, random: Generator) -> Array:
    """Rectangles, a band, an ellipse, one side of a line, or a blot."""
    y, x = np.indices(shape)
    sides = np.maximum([log_uniform(random, 0.12, 1) * length for length in shape], 12)
    top, left = random.uniform(-0.1 * sides, np.maximum(np.array(shape) - 0.9 * sides, 0))
    down, across = (y - top) / sides[0] - 0.5, (x - left) / sides[1] - 0.5
    way, angle = random.random(), random.uniform(0, 2 * np.pi)
    if way < 0.55:
        inside = (abs(down) < 0.5) & (abs(across) < 0.5)
        return np.asarray(inside | region(shape, random) if way < 0.08 else inside)
    if way < 0.7:
        return np.asarray(abs(down if way < 0.63 else across) < 0.5)
    if way < 0.8:
        return np.asarray(np.hypot(down, across) < 0.6)
    if way < 0.9:
        return np.asarray(down * np.sin(angle) + across * np.cos(angle) > 0)
    return np.asarray(field(shape, random.uniform(15, 50), random) > random.uniform(0.35, 0.7))


def _ends(clean: Array, random: Generator) -> Range:
    """Where a faulty sensor, a converter or a script would put impulses."""
    nominal, seen = infer_range(clean), observed_range(clean)
    if clean.dtype.itemsize == 1 or not seen.span:
        return nominal
    if clean.dtype.kind == "f":
        return seen if random.random() < 0.7 else nominal
    bits = Range(
        min(seen.low, 0), min(2 ** max(int(seen.high).bit_length(), 8) - 1, type_range(clean.dtype).high)
    )
    whole = type_range(clean.dtype) if clean.dtype.itemsize == 2 else bits
    return (nominal, bits, bits, whole)[random.integers(4)]


def _exact(clean: Array, is_partial: bool, random: Generator) -> Array:
    rarest = 0.01 if is_partial else 3e-5
    density = log_uniform(random, rarest, 0.3) if random.random() < 0.7 else random.uniform(0.1, 0.97)
    salt = random.choice([0.5, 0, 1, random.random()], p=[0.6, 0.15, 0.15, 0.1])
    if not is_partial and random.random() < HANDFUL_SHARE:
        density = min(log_uniform(random, 0.5, 8) / clean[..., 0].size, 0.3)
    noisy = corrupt(
        clean, Corruption(density, "salt-pepper", salt, _ends(clean, random), random.random() < 0.45), random
    )
    if not is_partial and random.random() < (0.03 if clean.dtype == np.uint8 else 0.15):
        # One wild sample, or a few.
        noisy, seen = clean.copy(), observed_range(clean)
        wild = seen.high + (seen.span + 1) * log_uniform(random, 2, 1e4) * random.choice([1, 1, -1])
        noisy.flat[random.integers(noisy.size, size=random.choice([1, 1, 2, 4]))] = cast_values(
            np.array(wild), clean.dtype
        )
    if clean.shape[2] == 3 and random.random() < 0.05:
        noisy = np.where(np.arange(3) == random.integers(3), noisy, clean)
    return noisy


def _inexact(clean: Array, is_aged: bool, random: Generator) -> Array:
    density = damage.some_density(random)
    if clean.dtype != np.uint8:
        density = log_uniform(random, RAREST_IN_DEEP_DATA, 0.6)
        return corrupt(clean, Corruption(density, "random", range=_ends(clean, random)), random)
    kinds = [kind for kind in damage.KINDS if is_aged or kind is not damage.salt_and_pepper]
    shares = np.array([damage.KINDS[kind][0] * (damage.KINDS[kind][1] if is_aged else 1) for kind in kinds])
    kind = kinds[random.choice(len(kinds), p=shares / shares.sum())]
    if not is_aged and random.random() < 0.12:
        # Exact impulses, after a change of levels.
        low, high = random.uniform((4, 180), (60, 251))
        return corrupt(clean, Corruption(min(1.5 * density, 0.95), range=(low, high)), random)
    return kind(clean, density, random)


def _shows(clean: Array, noisy: Array, kind: int, inside: Array) -> bool:
    moved = np.abs(noisy.astype(np.float32) - clean) > PLAIN_TO_SEE * infer_range(noisy).span
    shown = np.count_nonzero(moved.any(axis=2) & inside)
    fewest = 1 if kind == EXACT else max(FEWEST_INEXACT, RAREST_INEXACT * inside.sum())
    return bool(shown >= max(fewest, FEWEST_INEXACT * (not inside.all())))


def _specks(clean: Array) -> Array:
    """The samples of one channel that a detector would take for impulses."""
    plane = infer_range(clean).to_grey(clean[..., 0])
    return np.asarray(np.abs(plane - ranked(plane, SQUARE, 4)[0]) > SPECK_CONTRAST)


def _framed(made: Trial, draw: Draw, random: Generator) -> Trial:
    """As one window of a screenshot, or one panel of a figure."""
    shape = (made.kinds.shape[0], made.kinds.shape[1])
    around = graphic(shape, random) if random.random() < 0.5 else draw(shape, random)
    if around.dtype != np.uint8:
        return made
    top, left, bottom, right = (random.uniform(-0.2, 0.45, 4).clip(0) * (*shape, *shape)).astype(int)
    inside = np.zeros((*shape, 1), bool)
    inside[top : shape[0] - bottom, left : shape[1] - right] = True
    clean, damaged = (np.where(inside, picture, around) for picture in made[:2])
    return Trial(clean, damaged, made.kinds * inside[..., 0])


def _with_defects(clean: Array, random: Generator) -> tuple[Array, tuple[str, ...]]:
    names: list[str] = []
    for name in random.permutation(list(SIMULATED)).tolist():
        if (worse := SIMULATED[name](clean, random)) is not None:
            if name == "no picture" and names:
                continue
            clean, names = worse, [*names, name]
            if name == "no picture" or random.random() < 0.75:
                break
    return clean, tuple(names)


def _attempt(draw: Draw, shape: Shape, kind: int, random: Generator) -> Trial | None:
    is_aged = kind != EXACT and min(shape) > 16 and random.random() < (0.55 if kind else 0.3)
    steps, factor = damage.history(random) if is_aged else ([], 1.0)
    wide = (int((shape[0] + damage.SPARE) / factor) + 2, int((shape[1] + damage.SPARE) / factor) + 2)
    clean, defects = draw(wide if is_aged else shape, random), tuple[str, ...]()
    if clean.dtype != np.uint8:
        is_aged, clean = False, crop(clean, shape, random)
    wants_defects = random.random() < DEFECT_SHARE * (1 + (clean.dtype != np.uint8)) / (1 + 4 * bool(kind))
    if wants_defects and min(shape) >= SMALLEST_WITH_DEFECTS and factor == 1:
        clean, defects = _with_defects(clean, random)
        if "no picture" in defects and (kind or is_aged):
            return None
    size = (clean.shape[0], clean.shape[1])
    is_partial = min(size) >= 32 and random.random() < PARTIAL_SHARE
    inside, noisy = (region(size, random) if is_partial else np.ones(size, bool)), clean
    if kind:
        noisy = _exact(clean, is_partial, random) if kind == EXACT else _inexact(clean, is_aged, random)
        noisy = np.where(inside[..., None], noisy, clean)
    if is_aged:
        aged = damage.aged(clean, noisy, np.uint8(255) * inside[..., None], steps, factor, random)
        clean, noisy, hit = (picture[: shape[0], : shape[1]] for picture in aged)
        inside = hit[..., 0] > 0
        # A resize that only picks samples leaves the impulses as they were.
        if kind and factor < 1.2 and np.isin(noisy[noisy != clean], (0, 255)).all():
            return None
    made = Trial(clean if kind else noisy, noisy, np.uint8(kind) * inside, defects)
    if kind and (specks := _specks(clean))[inside].sum() > MADE_OF_SPECKS * inside.sum():
        if kind == INEXACT:
            return Trial(noisy, noisy, np.zeros_like(made.kinds), defects) if random.random() < 0.5 else None
        if np.isin(clean[..., 0][specks], infer_range(clean)).mean() > 0.5:
            return None
    if kind == INEXACT and is_partial and random.random() < TWO_KINDS_SHARE:
        other = region(shape, random) & ~ndimage.maximum_filter(inside, 49)
        exact = np.where(other[..., None], _exact(clean, True, random), noisy)
        if _shows(noisy, exact, EXACT, other):
            made = Trial(clean, exact, made.kinds + np.uint8(EXACT) * other, defects)
    if noisy.dtype == np.uint8 and not defects and min(shape) >= 48 and random.random() < FRAMED_SHARE:
        made = _framed(made, draw, random)
    return made if not kind or _shows(made.clean, made.damaged, kind, made.kinds == kind) else None


def trial(draw: Draw, shape: Shape, random: Generator, kind: int | None = None) -> Trial:
    """If that noise will not show on what is drawn, the trial is a clean one."""
    kind = int(random.choice([CLEAN, EXACT, INEXACT], p=KIND_SHARES)) if kind is None else kind
    # A few samples cannot show inexact noise.
    kind = EXACT if kind == INEXACT and shape[0] * shape[1] < 400 else kind
    attempts = (_attempt(draw, shape, kind if number < ATTEMPTS else CLEAN, random) for number in count())
    made = next(filter(None, attempts))
    is_rare = kind == INEXACT and (made.damaged != made.clean).mean() < RAREST_IN_DEEP_DATA
    if made.damaged.dtype == np.uint8 and not is_rare and random.random() < DEEPENED_SHARE:
        gain, dtype = ((257, "u2"), (16, "u2"), (4095 / 255, "u2"), (1 / 255, "f4"), (1, "f4"), (1, "i4"))[
            random.integers(6)
        ]
        clean, damaged = (cast_values(picture * float(gain), np.dtype(dtype)) for picture in made[:2])
        made = made._replace(clean=clean, damaged=damaged)
    return made
