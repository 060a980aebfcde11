"""Simulated graphics, clean, that are made of dots and single pixels on purpose."""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from denoise_cli.runtime.arrays import Array
from training.deciding.instruments import Shape, field, log_uniform
from training.deciding.sources import crop
from training.drawings import drawing
from training.pictures import as_image, as_pixels, octets


def _palette(count: int, random: Generator) -> Array:
    colours = random.integers(256, size=(count, 3))
    colours = np.where(random.random((count, 1)) < random.choice([0, 0.4, 1]), 255 * (colours > 127), colours)
    if random.random() < 0.6:
        colours[:2] = random.permutation([0, 255])[:, None]
    return np.asarray(colours, np.uint8)


def _regions(shape: Shape, random: Generator) -> Array:
    """Labels, or their outlines, perhaps ragged."""
    count = int(random.choice([2, 2, 3, 6, 12]))
    height = field(shape, log_uniform(random, 2, 30), random)
    height += random.choice([0, 0, 0.03]) * ndimage.gaussian_filter(random.normal(size=shape), 0.7)
    labels = (height.clip(0, 0.999) * count).astype(int)
    if random.random() < 0.4:
        edges = (labels != np.roll(labels, 1, 0)) | (labels != np.roll(labels, 1, 1))
        labels = (edges & (field(shape, 3, random) > random.choice([-1, 0.35]))).astype(int)
    return np.asarray(
        labels[..., None] if random.random() < 0.15 else _palette(count, random)[labels], np.uint8
    )


def _pixel_art(shape: Shape, random: Generator) -> Array:
    side, count = int(random.choice([4, 8, 16, 32])), int(random.integers(2, 12))
    tiles = np.zeros((int(random.integers(1, 9)), side, side), int)
    for tile in tiles:
        tile[:] = random.integers(count) * random.integers(2)
        for top, left, high, wide in random.integers(side, size=(random.integers(2, 2 * side), 4)):
            tile[top : top + 1 + high // 4, left : left + 1 + wide // 4] = random.integers(count)
    zoom = int(random.choice([1, 1, 2, 3]))
    layout = tiles[random.integers(len(tiles), size=(shape[0] // side + 1, shape[1] // side + 1))]
    labels = layout.swapaxes(1, 2).reshape(len(layout) * side, -1).repeat(zoom, 0).repeat(zoom, 1)
    return np.asarray(_palette(count, random)[labels[: shape[0], : shape[1]]])


def _dots(shape: Shape, random: Generator) -> Array:
    """A scatter plot, a stipple, or dotted rules and grids, over a blank sheet or a chart."""
    way, ink = random.integers(3), np.zeros(shape, np.float32)
    if way == 0:
        down, across = random.choice([2, 3, 4, 5, 6, 8, 12, 20]), random.choice([2, 4, 8, 16, 25, 45, 70])
        ink[random.integers(across) :: across, ::down] = 1
        ink[::down, random.integers(across) :: across] = random.integers(2)
    else:
        # Dots gather where the data or the shading are, unlike noise.
        cloud = (field(shape, log_uniform(random, 4, 25), random) - random.uniform(0.2, 0.6)).clip(
            0
        ) ** random.uniform(2, 4)
        ink[:] = random.poisson(
            cloud / (cloud.max() + 1e-9) * log_uniform(random, 0.15 if way == 1 else 0.02, 3)
        )
    if way == 2 or random.random() < 0.3:
        width = int(random.integers(1, 5))
        ink = ndimage.gaussian_filter(ndimage.uniform_filter(ink, width), random.uniform(0.45, 0.8)) * (
            width**2 + 1.5
        )
    paper, colour = _palette(2, random).astype(np.float32)
    sheet = crop(drawing(random), shape, random) if random.random() < 0.3 else paper
    cover = (ink * random.choice([1, 1, random.uniform(0.15, 1)])).clip(0, 1)[..., None]
    return octets(sheet * (1 - cover) + colour * cover)


def _bar_code(shape: Shape, random: Generator) -> Array:
    zoom = int(random.integers(2, 7))
    cells = random.integers(2, size=(shape[0] // zoom + 1, shape[1] // zoom + 1, random.choice([1, 1, 3])))
    return octets(255 * cells.repeat(zoom, 0).repeat(zoom, 1)[: shape[0], : shape[1]])


def _flat(shape: Shape, random: Generator) -> Array:
    first, second = _palette(2, random).astype(np.float32)
    share = field(shape, 40, random)[..., None] * random.choice([0, 0.1, 1])
    return octets(first * (1 - share) + second * share)


def _typeset(shape: Shape, random: Generator) -> Array:
    """A drawing as it is, with subpixel smoothing, or scanned to two tones."""
    sheet, way = drawing(random), random.random()
    if way < 0.15:
        wide = ndimage.uniform_filter1d(sheet.mean(axis=2).repeat(3, axis=1), random.integers(2, 5), axis=1)
        sheet = octets(wide.reshape(sheet.shape))
    elif way < 0.3:
        grey = sheet.mean(axis=2, keepdims=True)
        soft = ndimage.gaussian_filter(
            grey + random.normal(0, random.uniform(0, 25), grey.shape), random.uniform(0.4, 1)
        )
        sheet = np.uint8(255) * (
            soft > (grey.min() + grey.max()) / 2 + 0.2 * np.ptp(grey) * random.uniform(-1, 1)
        )
    return crop(sheet, shape, random)


def halftoned(pixels: Array, random: Generator) -> Array:
    """Dithered to a few tones of any value, perhaps in shapes on a plain ground, or at a coarser grain."""
    shape, steps = (pixels.shape[0], pixels.shape[1]), int(random.choice([1, 1, 1, 2, 3, 5]))
    if random.random() < 0.3:
        height = field(shape, log_uniform(random, 6, 30), random)[..., None]
        pixels = octets(
            np.where(height > 0.55, pixels * 0.3 + 400 * (height - 0.55), random.choice([0, 255, 255]))
        )
    if random.random() < 0.5:
        order = np.zeros((1, 1))
        for _ in range(random.integers(1, 4)):
            order = np.block([[4 * order, 4 * order + 2], [4 * order + 3, 4 * order + 1]])
        rows, columns = np.indices(shape) % len(order)
        levels = np.floor(pixels * (steps / 255) + ((order + 0.5) / order.size)[rows, columns, None])
    else:
        # Error diffusion between the two nearest tones.
        levels, rest = np.divmod(pixels * (steps / 255), 1)
        levels += np.dstack([np.asarray(band.convert("1")) for band in as_image(octets(255 * rest)).split()])
    dark, light = (0, 255) if random.random() < 0.5 else random.uniform((0, 170), (80, 255))
    tones = octets(dark + levels * ((light - dark) / steps))
    if tones.shape[2] == 3 and random.random() < 0.3:
        tones = as_pixels(as_image(tones).convert("L"))
    zoom = int(random.choice([1, 1, 1, 1, 1, 2]))
    return tones.repeat(zoom, 0).repeat(zoom, 1)[: shape[0], : shape[1]]


def graphic(shape: Shape, random: Generator) -> Array:
    """uint8 (height, width, 1 or 3)."""
    kinds = (_typeset, _regions, _pixel_art, _dots, _bar_code, _flat)
    return kinds[random.choice(len(kinds), p=[0.47, 0.15, 0.15, 0.12, 0.03, 0.08])](shape, random)
