"""Dead, stuck and offset rows and columns.

A bad line differs from its neighbours along its whole length. The median difference between adjacent lines
therefore jumps at it and jumps back, while the picture's own edges hardly move that median.
"""

from collections.abc import Iterator

import numpy as np

from denoise_cli.detection.scene import Scene
from denoise_cli.detection.settings import DEFAULT_THRESHOLD, Detection
from denoise_cli.image.findings import Anchor, Findings
from denoise_cli.runtime.arrays import Array

SAMPLES_ALONG, SHORTEST = 1024, 16
WIDEST_OFFSET, WIDEST_STUCK = 4, 8
"""Adjacent lines. A wider band is taken for picture, or for a border."""
ABRUPTNESS, RETURNING = 3.5, 0.5
"""A jump is this many times the next one out, as no line seen through optics is; and this share of it comes
back."""
PARTS, PARTS_AGREEING = 8, 7
STUCK_SHARE, LIVE_SHARE = 0.98, 0.5
"""Of equal samples: at least the first in a stuck line, and at most the second in the lines beside it."""
ALIVE, OFFSET_TRUST = 1.5, 30
"""An offset line follows its neighbours within this many times the usual scatter. Its own detail is then
kept."""
MAD_TO_SIGMA, MEDIAN_ERROR = 1.48, 1.25


def _runs(where: Array) -> Iterator[tuple[int, int]]:
    edges = np.flatnonzero(np.diff(where, prepend=False, append=False)).tolist()
    return zip(edges[::2], edges[1::2], strict=True)


def _stuck(lines: Array) -> Iterator[tuple[int, int]]:
    sameness = (lines == np.median(lines, axis=1, keepdims=True)).mean(axis=1)
    for start, stop in _runs(sameness >= STUCK_SHARE):
        beside = [sameness[at] for at in (start - 1, stop) if 0 <= at < len(lines)]
        if stop - start <= WIDEST_STUCK and beside and max(beside) <= LIVE_SHARE:
            yield start, stop


def _offset(lines: Array, threshold: float) -> Iterator[tuple[int, int]]:
    steps = np.diff(lines, axis=0)
    jumps = np.median(steps, axis=1)
    scatter = MAD_TO_SIGMA * np.median(np.abs(steps - jumps[:, None]), axis=1)
    least = np.abs(steps[::8][steps[::8] != 0]).min(initial=np.inf)
    # The median of whole numbers moves by a whole step or not at all.
    floor = max(MAD_TO_SIGMA * np.median(np.abs(jumps)), least / 3 if (jumps == 0).mean() < 0.98 else 0)
    large = np.abs(jumps) > threshold * np.maximum(MEDIAN_ERROR * scatter / np.sqrt(lines.shape[1]), floor)
    parts = np.array([np.median(part, axis=1) for part in np.array_split(steps[large], PARTS, axis=1)])
    large[large] = (parts * np.sign(jumps[large]) > 0).sum(axis=0) >= PARTS_AGREEING

    # Border k lies before line k. The image's own borders, 0 and the last, count as jumps of any size.
    size, last, done = np.pad(np.abs(jumps), 2), len(lines), 0
    borders = [0, *(np.flatnonzero(large) + 1).tolist(), last]
    for number, start in enumerate(borders):
        for stop in borders[number + 1 : number + 1 + WIDEST_OFFSET]:
            if start < done or stop - start > WIDEST_OFFSET or stop - start == last:
                break
            ends = [size[border + 1] for border in (start, stop) if 0 < border < last]
            outer = [size[at + 1] for at in (start - 1, stop + 1) if 0 < at < last]
            returns = len(ends) == 1 or abs(jumps[start - 1 : stop].sum()) < RETURNING * max(ends)
            # One side may adjoin another bad line.
            if returns and min(ends) > ABRUPTNESS * min(outer, default=0):
                done = stop
                yield start, stop
                break


def _bad_lines(plane: Array, settings: Detection) -> Iterator[tuple[int, float | None]]:
    """Each bad row of the plane, and its offset if that is all that is wrong with it."""
    if len(plane) < 3 or plane.shape[1] < SHORTEST:
        return
    lines = np.nan_to_num(
        plane[:, :: max(plane.shape[1] // SAMPLES_ALONG, 1)].astype(np.float64), posinf=0, neginf=0
    )
    stuck, bad = np.zeros((2, len(lines)), bool)
    for start, stop in _stuck(lines):
        stuck[start:stop] = bad[start:stop] = True
    live = np.flatnonzero(~stuck)
    for start, stop in _offset(lines[live], settings.threshold or DEFAULT_THRESHOLD) if live.size > 2 else ():
        bad[live[start:stop]] = True
    if (good := np.flatnonzero(~bad)).size < 2:
        return
    for row in np.flatnonzero(bad).tolist():
        after = int(np.searchsorted(good, row))
        above, below = good[max(after - 1, 0)], good[min(after, good.size - 1)]
        excess = lines[row] - (lines[above] + lines[below]) / 2
        offset, usual = float(np.median(excess)), np.diff(lines[good[max(after - 2, 0) : after + 2]], axis=0)
        alive = not stuck[row] and np.median(np.abs(excess - offset)) <= ALIVE * np.median(np.abs(usual))
        if settings.only in (None, "salt" if offset > 0 else "pepper"):
            yield row, offset if alive else None


def find(scene: Scene, settings: Detection) -> Findings:
    image = scene.image
    mask, offsets, lost = np.zeros(image.shape, bool), [], []
    for channel in range(image.shape[2]):
        for axis, plane in enumerate((image[..., channel], image[..., channel].T)):
            for line, offset in _bad_lines(plane, settings):
                place = np.s_[:, line, channel] if axis else np.s_[line, :, channel]
                mask[place] = True
                lost.append(place) if offset is None else offsets.append((place, offset))
    anchor = Anchor.of(image) if offsets else None
    if anchor:
        for place, offset in offsets:
            anchor.target[place] -= offset
            anchor.trust[place] = OFFSET_TRUST
        for place in lost:
            anchor.trust[place] = 0
    return Findings(mask, "lines", "bad rows or columns", anchor)
