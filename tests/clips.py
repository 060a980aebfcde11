"""The short clips that tests share."""

import numpy as np
from pictures import sample
from scipy import ndimage

from denoise_cli import add_noise, restore_frames


def pan(name="camera", length=5, velocity=(1.5, 2.5), shape=(96, 128), corner=(90, 160)):
    """A window that moves over a picture, with a sensor's faint noise."""
    picture, random = sample(name).astype(np.float32), np.random.default_rng(0)
    frames = []
    for time in range(length):
        (top, down), (left, across) = (
            divmod(at + time * v, 1) for at, v in zip(corner, velocity, strict=True)
        )
        part = picture[int(top) : int(top) + shape[0] + 4, int(left) : int(left) + shape[1] + 4]
        moved = ndimage.shift(part, (-down, -across, 0)[: part.ndim], mode="nearest")[: shape[0], : shape[1]]
        frames.append(moved + random.normal(0, 0.5, moved.shape))
    return np.rint(frames).clip(3, 252).astype(np.uint8)


def salted(clip, density=0.3):
    return np.array([add_noise(frame, density, whole_pixels=True, seed=n) for n, frame in enumerate(clip)])


def blotched(clip):
    """Each frame has a dark spot, a bright spot and a fibre, at places of its own."""
    dirty, (rows, columns) = clip.copy(), np.indices(clip.shape[1:3])
    for number, frame in enumerate(dirty):
        y, x = 15 + 37 * number % 65, 15 + 53 * number % 95
        frame[np.hypot(rows - y, (columns - x) / 1.5) < 5] = 5
        frame[np.hypot(rows - (y + 30) % 90, columns - (x + 60) % 120) < 3] = 250
        frame[(abs(rows - (y + 55) % 80 - 4 * np.sin(columns / 5)) < 1) & (abs(columns - x) < 14)] = 245
    return dirty


def restored(clip, **options):
    return np.array([result.image for result in restore_frames(clip, **options)])


def errors(clean, other):
    """The sum of the absolute ones, for each frame."""
    return np.abs(clean.astype(float) - other).reshape(len(clean), -1).sum(axis=1)
