"""What happens to a picture after its damage: compression, resizing, grain and changes of levels."""

import io
from typing import NamedTuple

import numpy as np
from PIL import Image
from scipy import fft

from denoise_cli.image.levels import cast_values
from denoise_cli.runtime.arrays import Array
from training.simulate.basics import Random, as_image, as_pixels, octets

BLOCK = 8
"""JPEG's. A picture needs this many spare pixels to be cut off that grid."""
HISTORIES = {"jpeg": 0.46, "resize": 0.26, "pick": 0.11, "webp": 0.04, "grain": 0.06, "jpeg shifted": 0.05}
HISTORIES |= {"resize jpeg": 0.08, "jpeg resize": 0.02, "levels jpeg": 0.03, "grain jpeg": 0.01}
"""How often each is drawn. To pick is to resize by the nearest sample, which smears nothing."""
KERNELS = [Image.Resampling[name] for name in ("BILINEAR", "LANCZOS", *["BICUBIC"] * 3)]


class History(NamedTuple):
    steps: tuple[str, ...] = ()
    zoom: float = 1


def some_history(random: Random) -> History:
    steps = tuple(random.pick(HISTORIES).split())
    zoom = random.pick({random.log_uniform(0.6, 2.3): 16, random.uniform(2, 4): 3, random.one_of(2, 3, 4): 2})
    if "pick" in steps:
        return History(steps, random.pick({2: 7, 3: 2, 4: 1, random.log_uniform(0.6, 3): 2}))
    return History(steps, zoom if "resize" in steps else 1)


def compressed(pixels: Array, name: str = "JPEG", quality: int = 80, **options: int) -> Array:
    """With as many axes as `pixels`."""
    image = as_image(np.atleast_3d(pixels))
    image.save(file := io.BytesIO(), name, quality=quality, **options)
    return as_pixels(Image.open(file).convert(image.mode)).reshape(pixels.shape)


def _jpeg(pixels: Array, random: Random) -> Array:
    quality = random.one_of(75, 90, 95, 95, *random.integers((70, 45), 99).tolist())
    return compressed(pixels, "JPEG", quality, subsampling=random.pick({2: 0.8, 0: 0.16, 1: 0.04}))


def aged(clean: Array, noisy: Array, hit: Array, history: History, random: Random) -> list[Array]:
    """The noisy picture after its history. The clean one and the 8-bit map of hits follow its shape."""
    for step in history.steps:
        if step in ("resize", "pick"):
            kernel = Image.Resampling.NEAREST if step == "pick" else random.one_of(*KERNELS)
            size = int(clean.shape[1] * history.zoom), int(clean.shape[0] * history.zoom)
            clean, noisy, hit = (as_pixels(as_image(a).resize(size, kernel)) for a in (clean, noisy, hit))
        elif step in ("jpeg", "shifted"):
            top, left = random.integers(BLOCK, size=2) * (step == "shifted")
            clean, noisy, hit = clean[top:, left:], _jpeg(noisy[top:, left:], random), hit[top:, left:]
        elif step == "webp":
            noisy = compressed(noisy, "WEBP", int(random.integers(60, 96)), method=1)
        elif step == "levels":
            low, high = random.uniform((0, 190), (50, 255))
            clean, noisy = (octets(low + a * ((high - low) / 255)) for a in (clean, noisy))
        else:
            noisy = octets(noisy + random.normal(0, random.uniform(1, 10), noisy.shape))
    return [clean, noisy, hit]


def _quantised(frame: Array, step: float) -> Array:
    """As JPEG of any depth does on board a spacecraft. It rings around each hit."""
    height, width, channels = frame.shape
    padded = np.pad(frame.astype(np.float64), ((0, -height % BLOCK), (0, -width % BLOCK), (0, 0)), "edge")
    blocks = padded.reshape(len(padded) // BLOCK, BLOCK, -1, BLOCK, channels)
    spectra = fft.dctn(blocks, axes=(1, 3), norm="ortho")
    steps = step * (1 + np.arange(BLOCK)[:, None, None, None] + np.arange(BLOCK)[:, None]) / 6
    blocks = fft.idctn(steps * np.rint(spectra / steps), axes=(1, 3), norm="ortho")
    return cast_values(blocks.reshape(padded.shape)[:height, :width], frame.dtype)


def as_saved(clean: Array, damaged: Array, random: Random) -> tuple[Array, Array]:
    """Both as a camera would save them, which is sometimes with loss."""
    if clean.dtype == np.uint8 and random.chance(0.3):
        quality = int(random.integers(80, 99))
        return compressed(clean, "JPEG", quality), compressed(damaged, "JPEG", quality)
    step = np.median(abs(np.diff(clean.astype(np.float64), axis=0))) * random.log_uniform(1, 12)
    is_lossy = step and clean.dtype != np.uint8 and random.chance(0.1)
    return (_quantised(clean, step), _quantised(damaged, step)) if is_lossy else (clean, damaged)
