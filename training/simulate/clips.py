"""Short clips made from still pictures, and the dirt that lasts one of their frames.

A clip is a stack of layers, each with a motion of its own. Much of it is meant to defeat motion compensation,
as real scenes do: thin and fast things, things that bend or turn, glints, water and leaves.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from scipy import ndimage

from denoise_cli.image.motion import compensated, patches_over
from denoise_cli.kernels.layout import MOVED_HOP
from denoise_cli.runtime.arrays import Array
from training.simulate import dirt
from training.simulate.basics import Random, Shape, octets
from training.simulate.histories import compressed

Draw = Callable[[Shape, Random], Array]
RIM = 16
"""Pixels that are made all round a clip and then cut off, so that things can enter it."""
FASTEST = 60
"""In pixels a frame."""


def _texture(draw: Draw, shape: Shape, random: Random) -> Array:
    """(3, height, width)."""
    pixels = np.broadcast_to(draw(shape, random).astype(np.float32), (*shape, 3))
    return np.ascontiguousarray(pixels.transpose(2, 0, 1))


def _outline(shape: Shape, random: Random) -> Array:
    """The opacity of a layer: a body, some sticks, or a few small things."""
    kind, at = random.pick({"body": 5, "sticks": 2, "balls": 1.5}), np.ogrid[: shape[0], : shape[1]]
    if kind == "body":
        field = random.field(shape, random.log_uniform(5, 40))
        return np.asarray(((field - random.uniform(0.5, 0.85)) * random.log_uniform(30, 200)).clip(0, 1))
    outline = np.zeros(shape)
    for _ in range(random.integers(1, 5)):
        place = at[0] - random.uniform(0, shape[0]) + 1j * (at[1] - random.uniform(0, shape[1]))
        place *= np.exp(2j * np.pi * random.random())
        length = random.log_uniform(4, 100) * (kind == "sticks")
        radius = random.log_uniform(0.5, 14) if length else random.log_uniform(1.5, 14)
        distance = np.hypot((np.abs(place.real) - length).clip(0), place.imag)
        outline = np.maximum(outline, (radius + 0.5 - distance).clip(0, 1))
    return outline


def _moved(layer: Array, times: Array, speed: float, bends: float, random: Random) -> list[Array]:
    """At each time: shifted, turned, enlarged and bent."""
    grid = [patches_over(side) for side in layer.shape[1:]]
    down, across = (MOVED_HOP * (np.arange(count) - count * random.random()) for count in grid)
    place, (velocity, acceleration, turn) = down[:, None] + 1j * across, random.normal(size=(3, 2)) @ (1, 1j)
    velocity *= speed / abs(velocity)
    turn *= random.log_uniform(0.001, 0.03) * min(speed / 2, 3)
    jerk, width = random.log_uniform(0.02, 0.5), random.log_uniform(1.5, 8)

    def bend() -> Array:
        field = ndimage.gaussian_filter(random.normal(size=(2, *grid)), width, axes=(1, 2), mode="wrap")
        return np.asarray((field[0] + 1j * field[1]) * bends / field.std())

    steady, frames = bend(), []
    for time in times:
        shift = (velocity + turn * place + steady) * time + jerk * (
            speed * acceleration * time**2 / 4 + bend()
        )
        frames.append(compensated(layer, np.array([shift.real, shift.imag, np.zeros(grid)], np.float32)))
    return frames


def _smeared(layer: Array, length: float, random: Random) -> Array:
    """Out of focus, or blurred by its motion."""
    sigmas = random.permutation([min(length / 3.5, 5), random.one_of(0, 0, random.log_uniform(0.4, 2))])
    return np.asarray(ndimage.gaussian_filter(layer, sigmas, axes=(1, 2))) if max(sigmas) > 0.4 else layer


def _with_changing_light(frames: list[Array], random: Random) -> list[Array]:
    """Highlights and shadows that come and go, over more than one frame."""
    shape, sigma = frames[0].shape[1:], random.log_uniform(1, 10)
    where = ((random.field(shape, 20) - random.uniform(0.3, 0.8)) * 5).clip(0, 1) * random.log_uniform(
        20, 200
    )
    first, second = (random.field(shape, sigma) - 0.5 for _ in range(2))
    phases = random.uniform(0.2, 1.1) * np.arange(len(frames))
    lights = ((first * np.cos(phase) + second * np.sin(phase)) * where for phase in phases)
    return [frame + light.astype(np.float32) for frame, light in zip(frames, lights, strict=True)]


def moving(draw: Draw, shape: Shape, length: int, random: Random) -> Array:
    """(length, height, width, 1 or 3), as floats from about 0 to 255. `draw` makes 8-bit pictures."""
    wide, times = (shape[0] + 2 * RIM, shape[1] + 2 * RIM), np.arange(length) - length // 2
    if random.chance(0.06):
        times = (times + random.integers(2)) // 2
    pace, shutter = random.log_uniform(1.5, FASTEST), random.one_of(0, 0.1, 0.3, 0.6)
    pan = random.one_of(0.01, random.log_uniform(0.1, 1.5), min(pace, RIM) * random.random())
    ground = _smeared(_texture(draw, wide, random), pan * shutter, random)
    frames = _moved(ground, times, pan, random.one_of(0.01, 0.01, random.log_uniform(0.1, 2)), random)
    texture = _texture(draw, wide, random)
    for _ in range(random.one_of(0, 1, 1, 2, 2, 3)):
        speed, outline = pace * random.uniform(0.2, 1), _outline(wide, random).astype(np.float32)
        tone = random.one_of(
            random.uniform(0, 50), random.uniform(200, 255), random.uniform(0, 255, (3, 1, 1))
        )
        texture = np.roll(texture[:, ::-1], random.integers(wide[0]), 2)
        paint = texture + random.one_of(0, 0, 0.6, 0.85, 0.95) * (tone - texture)
        layer = _smeared(
            np.concatenate([paint * outline, outline[None]], dtype=np.float32), speed * shutter, random
        )
        above = _moved(layer, times, speed, speed * random.log_uniform(0.02, 0.5), random)
        frames = [
            under * (1 - over[3].clip(0, 1)) + over[:3] for under, over in zip(frames, above, strict=True)
        ]
    frames = _with_changing_light(frames, random) if random.chance(0.25) else frames
    clip = np.stack(frames)[..., RIM:-RIM, RIM:-RIM].transpose(0, 2, 3, 1)
    clip = clip.mean(axis=3, keepdims=True) if random.chance(0.4) else clip
    flicker = random.one_of(0, 0, random.log_uniform(0.005, 0.12))
    clip = clip * random.normal(1, flicker, (length, 1, 1, 1)) + random.normal(
        0, 60 * flicker, (length, 1, 1, 1)
    )
    grain = random.standard_normal((*clip.shape[:3], 1), np.float32)
    grain = 2 * ndimage.gaussian_filter(grain, 0.6, axes=(1, 2)) if random.chance(0.4) else grain
    return np.asarray(
        clip + grain * random.one_of(0.3, random.log_uniform(0.3, 3), random.log_uniform(1, 12))
    )


def _dropout(shape: Shape, random: Random) -> Array:
    """Parts of rows, as a tape loses them."""
    cover = np.zeros(shape)
    for _ in range(random.integers(1, 4)):
        top, left = random.integers(shape)
        cover[top : top + random.one_of(1, 1, 2, 3, 8), left : left + int(random.log_uniform(4, 120))] = 1
    return cover


def _zingers(density: float, sigma: float, shape: Shape, random: Random) -> Array:
    seeds = (random.random(shape) < density) * random.uniform(0.1, 2, shape)
    return np.asarray(ndimage.gaussian_filter(seeds, sigma) * (1 + 5 * sigma**2))


def _film_dirt(kind: str, scale: float, count: float, shape: Shape, random: Random) -> Array:
    cover = dirt.cover(kind, count / (shape[0] * shape[1]), shape, scale, {}, random)
    softness = random.one_of(0, 0.5, 0.5, random.log_uniform(0.6, 1.6))
    return np.asarray(ndimage.gaussian_filter((cover * random.one_of(1, 2, 4)).clip(0, 1), softness))


def some_dirt(random: Random) -> Callable[[Array], Array]:
    """One kind, in one range of tones. It puts new pieces on each frame that it is given."""
    kind = random.pick({"specks": 10, "hairs": 4, "scratches": 1, "flakes": 1, "dropout": 1, "zingers": 2.5})
    cover: Callable[[Shape, Random], Array] = _dropout
    if kind == "zingers":
        cover = partial(_zingers, random.log_uniform(1e-4, 5e-3), random.one_of(0, 0, 0.5, 0.9))
    elif kind in dirt.SHAPES:
        largest = random.one_of(1.5, 2.5, 2.5, 5) if kind == "specks" else 0.6
        scale = random.log_uniform(0.3 if kind == "specks" else 0.1, largest)
        count = random.log_uniform(1.5, 8) / max(scale, 1) ** 0.5 * dirt.SHAPES[kind][1] ** 0.6
        cover = partial(_film_dirt, kind, scale, count)
    darkest, brightest = random.pick({(0, 40): 5, (205, 255): 5, (0, 255): 1.5})

    def added(frame: Array) -> Array:
        tone = random.uniform(darkest, brightest, random.one_of(1, frame.shape[2]))
        return np.asarray(frame + cover(frame.shape[:2], random).clip(0, 1)[..., None] * (tone - frame))

    return added


def dirty_clip(
    draw: Draw, shape: Shape, amount: int, random: Random
) -> tuple[Array, Array, list[Array], list[Array]]:
    """A frame when clean, the same with `amount` kinds of dirt, and the frames before and after it."""
    before, after = random.pick({(2, 2): 11, (1, 3): 2, (0, 3): 4, (0, 2): 1, (0, 1): 0.5})
    clip = moving(draw, shape, before + after + 1, random)
    frames, spread = list(clip), random.one_of(0.1, 0.5, 1)
    for add in [some_dirt(random) for _ in range(amount)]:
        frames = [
            add(frame) if n == before or random.chance(spread) else frame for n, frame in enumerate(frames)
        ]
    frames = [octets(frame) for frame in (clip[before], *frames)]
    if random.chance(0.2):
        quality = int(random.integers(50, 95))
        frames = [compressed(frame, quality=quality) for frame in frames]
    clean, *frames = frames
    sides = frames[:before][::-1], frames[before + 1 :]
    return clean, frames[before], *(sides if random.chance(0.5) else sides[::-1])
