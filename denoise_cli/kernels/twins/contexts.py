"""A code for each sample's surroundings, the sample itself left out.

The input is 255 where a sample is "like" the impulse looked for, 0 where it is the opposite extreme or
outside the image, and "grey" in between.
"""

import numpy as np

from denoise_cli.kernels.layout import CONTEXT_MARGIN, CONTEXT_SHAPE, LINE_REACH, TONE_STEPS
from denoise_cli.runtime.arrays import Array


def _window_sums(values: Array, reach: int) -> Array:
    running = np.pad(values.cumsum(0, dtype=np.int32).cumsum(1, dtype=np.int32), ((1, 0), (1, 0)))
    side, spare = 2 * reach + 1, CONTEXT_MARGIN - reach
    sums = running[side:, side:] - running[:-side, side:] - running[side:, :-side] + running[:-side, :-side]
    inside = sums[spare : len(sums) - spare, spare : sums.shape[1] - spare]
    return np.asarray(inside - values[CONTEXT_MARGIN:-CONTEXT_MARGIN, CONTEXT_MARGIN:-CONTEXT_MARGIN])


def contexts(levels: Array, siblings: Array, reach: int, steps: Array, out: Array) -> None:
    """`siblings` holds up to two other channels.

    The wide window has radius `reach`. `steps` has six class boundaries for its count of like samples,
    two for its count of grey ones, and last how many like samples in a long row or column make a rule.
    """
    (height, width), levels = out.shape, np.pad(levels, CONTEXT_MARGIN)
    like = (levels == 255).view(np.uint8)
    grey = np.where(levels == 255, 0, levels)

    def at(plane: Array, down: int, across: int) -> Array:
        return plane[CONTEXT_MARGIN + down :, CONTEXT_MARGIN + across :][:height, :width]

    def likes(down: int, across: int, distance: int = 1) -> Array:
        along = [k for k in range(-distance, distance + 1) if k]
        return np.asarray(sum(at(like, k * down, k * across) for k in along))

    sides, corners = likes(0, 1) + likes(1, 0), (likes(1, 1) + likes(1, -1) + 1) // 2
    longest = np.max([likes(*way, LINE_REACH) for way in ((0, 1), (1, 0), (1, 1), (1, -1))], axis=0)
    rule = np.maximum(likes(0, 1, CONTEXT_MARGIN), likes(1, 0, CONTEXT_MARGIN)) >= steps[8]
    line = np.where(rule, 3, np.maximum(longest, 2 * LINE_REACH - 2) - (2 * LINE_REACH - 2))

    # Tone: how far the nearest grey neighbour is from the impulse; failing one, the wide window's mean.
    nearest = np.max([at(grey, y, x) for y in (-1, 0, 1) for x in (-1, 0, 1) if y or x], axis=0)
    greys = _window_sums(grey > 0, reach)
    quarters = _window_sums(np.where(grey > 0, (255 - grey) // 4, 0), reach)
    wide_tone = np.sum([quarters >= step // 4 * greys for step in TONE_STEPS], axis=0) + (greys == 0)
    tone = np.where(nearest > 0, np.digitize(255 - nearest, TONE_STEPS), wide_tone)
    crowd = np.digitize(_window_sums(like, reach), steps[:6])

    # Siblings: 0 no news, 1 far grey, 2 middling, 3 near, 4 one like, 5 both like.
    furthest = np.where(siblings == 0, 255, siblings).min(axis=0, initial=255)
    kin = np.where(furthest < 255, 1 + np.digitize(furthest, (176, 232)), 0)
    alike = (siblings == 255).sum(axis=0)
    kin = np.where((alike > 0) & (furthest >= 232), 3 + alike, kin)

    features = (kin, sides, corners, line, tone, crowd, np.digitize(greys, steps[6:8]))
    out[:] = np.ravel_multi_index(features, CONTEXT_SHAPE)


def tally(codes: Array, levels: Array, counts: Array) -> None:
    """Add to `counts[code]`: in column 1 the samples that are 255, in column 0 the others."""
    counts += np.bincount(2 * codes.astype(np.intp) + (levels == 255), minlength=counts.size).reshape(-1, 2)
