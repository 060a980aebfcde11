"""Trials: a clean picture, and the same with known damage."""

from collections.abc import Callable, Sequence
from itertools import count
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from denoise_cli.detection.auto.classifier import CLEAN, DEFECTS, EXACT, INEXACT
from denoise_cli.image.filters import ranked
from denoise_cli.image.levels import cast_values, infer_range
from denoise_cli.runtime.arrays import Array
from training.real_defects import RealDefects
from training.simulate import impulses
from training.simulate.basics import Random, Shape
from training.simulate.defects import is_drawn, with_defect
from training.simulate.graphics import graphic
from training.simulate.histories import BLOCK, History, aged, as_saved, some_history
from training.simulate.scans import SCALES, scanned

PLAIN_TO_SEE = 35 / 255
"""An impulse shows if it moves its sample by this share of the range."""
FEWEST_INEXACT = 10
"""Fewer inexact impulses than this prove nothing, and are not asked for."""
RAREST_INEXACT = 3e-4
"""The same, as a share of the pixels."""
RAREST_IN_DEEP_DATA = 0.02
"""Below this share, an instrument's impulses of any value are hot pixels. Above it, the reverse."""
SPECK_CONTRAST = 80
"""In grey levels. A detector takes a sample this far from its median for an impulse."""
MADE_OF_SPECKS = 0.17
"""A picture with this share of such samples, as a dithered one has, is harmed by a repair."""
RINGING_REACH = 6
"""In pixels: how far compression or resizing spreads an impulse."""
ATTEMPTS = 30
"""If noise has not shown on this many pictures, the trial is a clean one."""
DEEPENINGS = (257, "u2"), (16, "u2"), (4095 / 255, "u2"), (1 / 255, "f4"), (1, "f4"), (1, "i4")
"""The factors and types with which programs store an 8-bit picture more deeply."""

FAINTEST_MARK = 10
"""In the grey levels of an 8-bit picture. A fainter defect is not worth a word."""
FEWEST_MARKS = {"hot pixels": 2, "dust": 12}
"""The pixels of a defect that must plainly show. For the others it is four."""
FILM_SHARE = 0.7
"""Of the dust lies on a scan, and the rest is out of focus. A third of the scans stay clean."""
DEFECT_SHARES = {
    "photograph": {"dust": 50, "hot pixels": 26, "lines": 13, "spots": 4, "tracks": 4, "no picture": 4},
    "deep": {"hot pixels": 28, "tracks": 24, "lines": 20, "spots": 16, "holes": 14},
    "drawn": {"spots": 5, "no picture": 1, "none": 4},
}
DRAWN_ONLY = RealDefects()

Draw = Callable[[Shape, Random], Array]
"""Gives a clean picture of that shape."""


class Trial(NamedTuple):
    clean: Array
    damaged: Array
    kinds: Array
    """(height, width): CLEAN, EXACT or INEXACT, wherever that noise could have struck."""
    defects: tuple[str, ...] = ()
    is_smeared: bool = False
    marks: Array | None = None
    """(height, width): a bit for each of the classifier's DEFECTS, where that plainly shows."""
    neighbours: Sequence[Sequence[Array]] = ()
    """In a clip: the damaged frames before it and those after it, each from the nearest."""


def defect_trial(name: str, clean: Array, random: Random, real: RealDefects = DRAWN_ONLY) -> Trial | None:
    if (damaged := with_defect(name, clean, random, real.stamps.get(name, ()))) is None:
        return None
    return Trial(*as_saved(clean, damaged, random), np.zeros(clean.shape[:2], np.uint8), (name,))


def _region(shape: tuple[int, ...], random: Random) -> Array:
    """(height, width, 1): rectangles, a band, an ellipse, one side of a line, or a blot."""
    size, angle = np.array(shape[:2]), random.uniform(0, 2 * np.pi)
    sides = np.maximum(size * [random.log_uniform(0.12, 1) for _ in size], 12)
    corner = random.uniform(-0.1 * sides, np.maximum(size - 0.9 * sides, 0))
    down, across = (np.indices((*size, 1))[:2].T - corner).T / sides[:, None, None, None] - 0.5
    box, way = np.maximum(abs(down), abs(across)) < 0.5, random.random()
    if way < 0.55:
        return np.asarray(box | _region(shape, random) if way < 0.08 else box)
    if way < 0.8:
        return np.asarray(random.one_of(abs(down), abs(across), np.hypot(down, across) / 1.2) < 0.5)
    blot = random.field(shape, random.uniform(15, 50))[..., None] > random.uniform(0.35, 0.7)
    return np.asarray(random.one_of(blot, down * np.sin(angle) + across * np.cos(angle) > 0))


def _drawn_for(history: History, draw: Draw, shape: Shape, random: Random) -> Array:
    """Large enough to fill that shape after its history."""
    height, width = (int((side + 2 * BLOCK) / history.zoom) + 1 for side in shape)
    return draw((height, width) if history.steps else shape, random)


def patch_trial(draw: Draw, shape: Shape, random: Random, stays_clean: bool = False) -> Trial:
    """Any impulses on an 8-bit picture. Grain and compression away from them count as picture."""
    strike = random.pick({kind: share for kind, (share, _) in impulses.KINDS.items()})
    is_aged = random.chance(0.5 if stays_clean else impulses.KINDS[strike][1])
    history = some_history(random) if is_aged else History()
    clean = _drawn_for(history, draw, shape, random)
    noisy = clean if stays_clean else strike(clean, impulses.some_density(random), random)
    if random.chance(0.06):
        # Beside the noise lies the clean picture, or a plain border.
        inside = _region(clean.shape, random)
        border = np.uint8(random.one_of(0, 255, 255, int(random.integers(256))))
        clean = np.where(inside, clean, border) if random.chance(0.6) else clean
        noisy = np.where(inside, noisy, clean)
    clean, noisy, hit = aged(clean, noisy, np.uint8(255) * (noisy != clean), history, random)
    top, left = random.integers(BLOCK, size=2) * (is_aged and random.chance(0.25))
    is_smeared = bool({"jpeg", "webp", "resize"} & {*history.steps})
    near = ndimage.maximum_filter(hit.max(axis=2), 2 * RINGING_REACH + 1)[..., None] if is_smeared else hit
    window = np.s_[top : top + shape[0], left : left + shape[1]]
    kinds = np.uint8(INEXACT) * (hit[window].max(axis=2) > 0)
    return Trial(np.where(near, clean, noisy)[window], noisy[window], kinds, is_smeared=is_smeared)


def _exact(clean: Array, is_partial: bool, random: Random) -> Array:
    if not is_partial and random.chance(0.03 if clean.dtype == np.uint8 else 0.15):
        return impulses.wild_samples(clean, random)
    sparse = random.log_uniform(0.01 if is_partial else 3e-5, 0.3)
    density = sparse if random.chance(0.7) else random.uniform(0.1, 0.97)
    if not is_partial and random.chance(0.35):
        density = min(random.log_uniform(0.5, 8) / clean[..., 0].size, 0.3)
    return impulses.salt_and_pepper(clean, density, random)


def _inexact(clean: Array, history: History, random: Random) -> Array:
    if clean.dtype != np.uint8:
        return impulses.random_values(clean, random.log_uniform(RAREST_IN_DEEP_DATA, 0.6), random)
    shares = {
        kind: share * (aging if history.steps else 1) for kind, (share, aging) in impulses.KINDS.items()
    }
    shares[impulses.salt_and_pepper] *= bool(history.steps)
    return random.pick(shares)(clean, impulses.some_density(random), random)


def _shows(made: Trial, kind: int) -> bool:
    moved = abs(made.damaged.astype(np.float32) - made.clean) > PLAIN_TO_SEE * infer_range(made.damaged).span
    inside = made.kinds == kind
    fewest = 1 if kind == EXACT and inside.all() else FEWEST_INEXACT
    rarest = RAREST_INEXACT * inside.sum() if kind == INEXACT else 0
    return bool((moved.any(axis=2) & inside).sum() >= max(fewest, rarest))


def _plain(clean: Array, damaged: Array) -> Array:
    """(height, width): where a defect has moved a sample by more than the picture varies nearby."""
    values = clean.astype(np.float32)
    nearby = ndimage.morphological_gradient(values, (5, 5, 1))
    least = np.maximum(nearby, FAINTEST_MARK if clean.dtype == np.uint8 else np.median(nearby[::4, ::4]))
    return np.asarray((abs(damaged - values) > least).any(axis=2))


def _looks_like_impulses(clean: Array, damaged: Array) -> bool:
    """Or like ink. The label would then be a guess."""
    changed = damaged != clean
    moves = abs(damaged[changed].astype(np.float64) - clean[changed])
    strong = np.count_nonzero(moves > SPECK_CONTRAST)
    if clean.dtype == np.uint8 and is_drawn(clean):
        return True
    if (moves > moves.max() / 8).sum() > RAREST_IN_DEEP_DATA * clean.size and strong:
        return True
    is_many = strong >= max(FEWEST_INEXACT, RAREST_INEXACT * clean.size) and strong > moves.size / 2
    return bool(
        np.isin(damaged[changed], infer_range(damaged)).mean() > 0.5 or (clean.itemsize == 1 and is_many)
    )


def _with_one(name: str, clean: Array, random: Random, real: RealDefects) -> tuple[Array, Array] | None:
    """The damaged picture, and where that plainly shows. None if it hardly does, or does not suit it."""
    worse: Array | None
    if name == "dust" and random.chance(FILM_SHARE):
        amount = random.one_of(0, *(random.log_uniform(0.03, 1) for _ in range(2)))
        clean, worse, *_ = scanned(clean, random.log_uniform(*SCALES), real.outlines, random, amount)
        if not amount:
            return clean, np.zeros(clean.shape[:2], bool)
    elif (worse := with_defect(name, clean, random, real.stamps.get(name, ()))) is None:
        return None
    if name in ("hot pixels", "tracks") and _looks_like_impulses(clean, worse):
        return None
    if worse.dtype == np.uint8 and name in ("hot pixels", "spots", "dust", "tracks"):
        # A lone sample that is exactly black or white must remain an impulse.
        is_end = np.isin(worse, (0, 255))
        is_lone = is_end & (worse != clean) & (ndimage.uniform_filter(9.0 * is_end, 3, axes=(0, 1)) < 2.5)
        worse = np.where(is_lone, worse.clip(3, 250), worse)
    plain = _plain(clean, worse)
    return (worse, plain) if plain.sum() >= FEWEST_MARKS.get(name, 4) else None


def _with_defects(clean: Array, random: Random, real: RealDefects) -> tuple[Array, tuple[str, ...], Array]:
    """One or two of those that earn advice, their names and their marks."""
    names, marks = tuple[str, ...](), np.zeros(clean.shape[:2], np.uint8)
    shares = DEFECT_SHARES[
        "deep" if clean.dtype != np.uint8 else "drawn" if is_drawn(clean) else "photograph"
    ]
    for name in dict.fromkeys(random.pick(shares) for _ in range(1 + random.chance(0.2))):
        attempts = (_with_one(name, clean, random, real) for _ in range(3 if name in DEFECTS else 0))
        if "no picture" not in (*names, name if names else "") and (
            made := next(filter(None, attempts), None)
        ):
            clean, plain = made
            names += (name,) * bool(plain.any())
            marks |= np.uint8(1 << DEFECTS.index(name)) * plain
    return clean, names, marks


def _framed(made: Trial, draw: Draw, shape: Shape, random: Random) -> Trial:
    """As one window of a screenshot, or one panel of a figure."""
    around, inside = random.one_of(graphic, draw)(shape, random), np.zeros((*shape, 1), bool)
    top, left, bottom, right = (random.uniform(-0.2, 0.45, 4).clip(0) * (*shape, *shape)).astype(int)
    inside[top : shape[0] - bottom, left : shape[1] - right] = True
    clean, damaged = (np.where(inside, picture, around) for picture in made[:2])
    return Trial(clean, damaged, made.kinds * inside[..., 0]) if around.dtype == np.uint8 else made


def _attempt(draw: Draw, shape: Shape, kind: int, random: Random, real: RealDefects) -> Trial | None:
    is_aged = kind != EXACT and min(shape) > 16 and random.chance(0.55 if kind else 0.3)
    history = some_history(random) if is_aged else History()
    if (clean := _drawn_for(history, draw, shape, random)).dtype != np.uint8:
        history, clean = History(), random.crop(clean, shape, upright=True)
    defect_share, defects, marks = 0.05 if kind else 0.6, tuple[str, ...](), None
    if min(shape) >= 48 and history.zoom == 1 and random.chance(defect_share):
        clean, defects, marks = _with_defects(clean, random, real)
        if "no picture" in defects and (kind or history.steps):
            return None
    is_partial = min(clean.shape[:2]) >= 32 and random.chance(0.4)
    inside, noisy = _region(clean.shape, random) if is_partial else np.ones_like(clean[..., :1], bool), clean
    if kind:
        noisy = _exact(clean, is_partial, random) if kind == EXACT else _inexact(clean, history, random)
    if clean.dtype == np.uint8 and min(shape) >= 48 and not defects and random.chance(0.06):
        # A figure that was saved from a plot has a plain margin.
        margin = np.ones_like(inside)
        top, left, bottom, right = (random.uniform(0.01, 0.12, 4) * (clean.shape[:2] * 2)).astype(int) + 1
        margin[top:-bottom, left:-right] = False
        clean, inside = np.where(margin, np.uint8(random.one_of(0, 255, 255)), clean), inside & ~margin
    pictures = aged(clean, np.where(inside, noisy, clean), np.uint8(255) * inside, history, random)
    clean, noisy, hit = (picture[: shape[0], : shape[1]] for picture in pictures)
    if marks is not None:
        # Without a resize, a history only cuts off the first rows and columns.
        marks = marks[-len(pictures[0]) :, -pictures[0].shape[1] :][: shape[0], : shape[1]]
    # A resize that only picks samples leaves the impulses as they were.
    if kind and history.steps and history.zoom < 1.2 and np.isin(noisy[noisy != clean], (0, 255)).all():
        return None
    made = Trial(
        clean if kind else noisy, noisy, np.uint8(kind) * (inside := hit[..., 0] > 0), defects, marks=marks
    )
    plane = infer_range(clean).to_grey(clean[..., 0])
    specks = abs(plane - ranked(plane, np.ones((3, 3), bool), 4)[0]) > SPECK_CONTRAST
    if kind and specks[inside].sum() > MADE_OF_SPECKS * inside.sum():
        if kind == INEXACT:
            return made._replace(clean=noisy, kinds=np.zeros_like(made.kinds)) if random.chance(0.5) else None
        if np.isin(plane[specks], (0, 255)).mean() > 0.5:
            return None
    if kind == INEXACT and is_partial and random.chance(0.1):
        other = _region(shape, random) & ~ndimage.maximum_filter(inside, 49)[..., None]
        exact = np.where(other, _exact(clean, True, random), noisy)
        both = made._replace(damaged=exact, kinds=made.kinds + np.uint8(EXACT) * other[..., 0])
        made = both if _shows(both._replace(clean=noisy), EXACT) else made
    if noisy.dtype == np.uint8 and not defects and min(shape) >= 48 and random.chance(0.12):
        made = _framed(made, draw, shape, random)
    return made if not kind or _shows(made, kind) else None


def frame_trial(kind: int, draw: Draw, shape: Shape, random: Random, real: RealDefects = DRAWN_ONLY) -> Trial:
    """Noise of one kind that plainly shows, all over a frame or in a part, perhaps beside other defects."""
    kind = EXACT if kind == INEXACT and shape[0] * shape[1] < 400 else kind
    attempts = (
        _attempt(draw, shape, kind if number < ATTEMPTS else CLEAN, random, real) for number in count()
    )
    made = next(filter(None, attempts))
    is_rare = kind == INEXACT and (made.damaged != made.clean).mean() < RAREST_IN_DEEP_DATA
    if made.damaged.dtype == np.uint8 and not is_rare and random.chance(0.1):
        gain, dtype = random.one_of(*DEEPENINGS)
        clean, damaged = (cast_values(picture * float(gain), np.dtype(dtype)) for picture in made[:2])
        return made._replace(clean=clean, damaged=damaged)
    return made
