"""The frames before and after one frame, and the means to move them onto it."""

from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from denoise_cli.image import motion
from denoise_cli.image.filters import blur, local_mean
from denoise_cli.image.levels import LARGEST, Range, thinned, thinning_step, type_range
from denoise_cli.image.windows import Part, Window
from denoise_cli.kernels.layout import MOVED_HOP
from denoise_cli.runtime.arrays import Array

GUESS_WEIGHT = 0.3
"""Of a restored pixel against a known one, in the search for motion."""
FAINT_SUPPORT = 0.02
"""The share of known pixels around a restored one, below which it does not count at all."""
BULK_PERCENTILES = (1, 99)
LEAST_SPAN = 50
"""In typical steps from pixel to pixel. Otherwise a frame of nothing but noise would fill the scale."""
BRIGHTNESS_LIMITS = (-32, 287)
"""A star or a zinger beyond these would decide the motion all around it."""
REPEAT_TOLERANCE = 5
"""In grey levels."""
MOST_PIXELS_COMPARED = 40_000
"""To tell whether frames follow each other, they are reduced to this. That also hides their grain."""
DETAIL_SIGMA, LEAST_DETAIL = 3.0, 1.0
"""Detail is what a blur of so many pixels takes away. A patch with fewer grey levels of it says nothing."""
UNEXPLAINED_SHARE = 0.55
"""Of a frame's detail. An unrelated frame leaves nearly all of it."""
CUT_RATIO, CUT_FLOOR = 3.0, 2.0
"""A neighbour lies across a cut if its error is this many times the best one's, plus so many grey levels."""


class Still(NamedTuple):
    """One frame, restored on its own. Arrays are (height, width, channels)."""

    image: Array
    """As it came."""
    restored: Array
    """With a plausible value for every sample."""
    known: Array
    """uint8: from 0 where that is a guess, to 255 where the sample is sound."""

    @classmethod
    def sound(cls, image: Array) -> "Still":
        return cls(image, image, np.broadcast_to(np.uint8(255), image.shape))

    def cut(self, part: tuple[slice | Array, ...]) -> "Still":
        return Still(*(array[part] for array in self))


class Neighbour(NamedTuple):
    still: Still
    side: int
    """-1 before the frame, and 1 after it."""
    moves: Array
    """As `motion.estimate` gives them."""
    error: float
    """Of its patches once they are moved, in grey levels."""

    def moved(self, window: Window, *layers: tuple[Array, Callable[[Array], Array]]) -> Array:
        """(planes, height, width): some of its arrays as they would lie in this window of the frame.

        Each comes with the function that turns its planes into float32.
        """
        # A cut has room for the farthest move and for the kernel, and begins where a patch does.
        reach = int(np.abs(self.moves[:2, *motion.patches_in(window)]).max()) + 2 * MOVED_HOP
        wide = Part.around(window, reach, self.still.image.shape).seen
        rows, columns = (slice(side.start // MOVED_HOP * MOVED_HOP, side.stop) for side in wide)
        parts = [to_grey(array[rows, columns].transpose(2, 0, 1)) for array, to_grey in layers]
        planes = np.concatenate(parts) if len(parts) > 1 else parts[0]
        moves = self.moves[:, *motion.patches_in((rows, columns))]
        return motion.compensated(planes, moves)[:, *Part(window, (rows, columns)).inner]


def contrast_scale(image: Array) -> Range:
    """The range that motion and mismatch are judged on: a byte's own, or else that of the picture's bulk."""
    if image.dtype.itemsize == 1:
        return type_range(image.dtype)
    sample, step = thinned(image).astype(np.float64), thinning_step(image)
    if not (finite := sample[np.isfinite(sample)]).size:
        return Range(0, 1)
    low, high = np.percentile(finite, BULK_PERCENTILES, method="nearest").tolist()
    with np.errstate(all="ignore"):
        steps = np.abs(image[::step, 1::step] - sample[:, : len(range(1, image.shape[1], step))])
    grain = float(np.median(steps)) if (steps := steps[np.isfinite(steps)]).size else 0
    return Range(low, min(max(high, low + LEAST_SPAN * grain), LARGEST)).widened()


def repeats(first: Array, second: Array) -> bool:
    """Whether two frames are one picture, apart from what a codec adds."""
    to_grey = contrast_scale(first).to_grey
    pairs = (image[::16] for image in (first, second)), (first, second)
    return all(np.abs(np.subtract(*map(to_grey, pair))).max() <= REPEAT_TOLERANCE for pair in pairs)


def follows(earlier: Array, later: Array) -> bool:
    """Whether motion explains most of what the two frames show."""
    frames = Neighbourhood(Still.sound(later), [], [])
    source, target = (
        [level for level in frames.pyramid(Still.sound(image)) if level.size <= MOST_PIXELS_COMPARED]
        for image in (later, earlier)
    )
    levels = [
        motion.Level(level, np.ones_like(level), np.zeros(motion.patches_on(level), bool)) for level in source
    ]
    left = motion.estimate(levels, target)[2]
    # Against a blurred copy, the error is the detail that there is to explain.
    blurred = [local_mean(level, np.ones_like(level), DETAIL_SIGMA) for level in source[:1]]
    detail = motion.estimate(levels[:1], blurred)[2]
    if not (has_detail := detail > LEAST_DETAIL**2).any():
        return False
    left, detail = np.sqrt(left[has_detail].clip(0)), np.sqrt(detail[has_detail])
    # Dirt can be most of the patches with detail, or most of the contrast, but is seldom both.
    return bool(min(np.median(left / detail), left.sum() / detail.sum()) < UNEXPLAINED_SHARE)


class Neighbourhood:
    """`before` and `after` begin with the nearest frame."""

    def __init__(self, own: Still, before: Sequence[Still], after: Sequence[Still]) -> None:
        self.own, self._before, self._after = own, before, after
        self._pyramids: dict[int, tuple[Still, list[Array]]] = {}

    def cut(self, part: tuple[slice | Array, ...]) -> "Neighbourhood":
        before, after = ([still.cut(part) for still in side] for side in (self._before, self._after))
        return Neighbourhood(self.own.cut(part), before, after)

    def as_they_came(self) -> "Neighbourhood":
        before, after = ([Still.sound(still.image) for still in side] for side in (self._before, self._after))
        return Neighbourhood(Still.sound(self.own.image), before, after)

    @cached_property
    def scale(self) -> Range:
        return contrast_scale(self.own.restored)

    def brightness(self, planes: Array) -> Array:
        """(1, height, width), from (channels, height, width)."""
        mean = self.scale.to_grey(planes[:1])
        for plane in planes[1:]:
            mean += self.scale.to_grey(plane)
        mean /= len(planes)
        return mean.clip(*BRIGHTNESS_LIMITS, out=mean)

    def pyramid(self, still: Still) -> list[Array]:
        if id(still) not in self._pyramids:
            self._pyramids[id(still)] = (
                still,
                motion.pyramid(self.brightness(still.restored.transpose(2, 0, 1))[0]),
            )
        return self._pyramids[id(still)][1]

    def follows(self) -> bool:
        """Whether it plainly follows the frame before it, or the next follows it."""
        return any(
            follows(side[0].restored, self.own.restored) for side in (self._before, self._after) if side
        )

    def nearest(
        self, count: int, brightness: Array | None = None, hidden: Array | None = None
    ) -> list[Neighbour]:
        """So many neighbours, from both sides by turns, and none from across a cut.

        A `brightness` stands in for the frame's own. The pixels that are `hidden` do not sway the motion.
        Neighbours after the second then only confirm the others, and their motion is rough.
        """
        known = self.own.known[..., 0] * np.float32(1 / 255)
        if known.min() < 1:
            # In the midst of a hole, a guess says nothing.
            known += GUESS_WEIGHT * (1 - known) * (blur(known[None].copy(), 2.0)[0] > FAINT_SUPPORT)
        own = self.brightness(self.own.restored.transpose(2, 0, 1))[0] if brightness is None else brightness
        source, latest = (
            motion.reference(own, known if hidden is None else known * ~hidden),
            dict[int, Array](),
        )
        found, beyond_a_cut = list[Neighbour](), list[Neighbour]()
        for distance, pair in enumerate(zip_longest(self._before, self._after), start=1):
            for side, still in zip((-1, 1), pair, strict=True):
                if still is None or len(found) == count or any(side == other.side for other in beyond_a_cut):
                    continue
                guess = latest[side] * (distance / (distance - 1)) if side in latest else None
                moves = latest[side] = motion.estimate(
                    source, self.pyramid(still), guess, rough=hidden is not None and len(found) >= 2
                )
                found.append(Neighbour(still, side, moves, float(np.sqrt(moves[2].clip(0)).mean())))
                limit = CUT_RATIO * min(one.error for one in found) + CUT_FLOOR
                beyond_a_cut += [one for one in found if one.error > limit]
                found = [one for one in found if one.error <= limit]
        # Beside a repeated frame, any other looks like a cut.
        return found + sorted(beyond_a_cut, key=lambda one: one.error)[: len(found) < 2]
