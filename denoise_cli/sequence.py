"""The two phases on a frame that has others before and after it.

Each frame is first examined and restored on its own. Those results are the neighbours of its second pass.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from threading import Lock

import numpy as np

from denoise_cli import pipeline
from denoise_cli.detection.dispatch import find_noise
from denoise_cli.detection.scene import Scene
from denoise_cli.detection.scenery import spare
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.errors import DenoiseError
from denoise_cli.image.findings import Findings, trust_of
from denoise_cli.image.metrics import described
from denoise_cli.image.neighbours import Neighbourhood, Still, repeats
from denoise_cli.image.planes import sensor_planes
from denoise_cli.image.time_axis import Around
from denoise_cli.options import choose_restoration, needs_neighbours
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array

REACH = 4
"""Frames on each side that a frame may need: some repeats of itself, and then its neighbours."""
NEIGHBOURS_A_SIDE = 3
MOST_REPEATS = 2
"""Film that is shown at a higher rate has a frame up to three times. More is a picture that stands still."""
HALF_KNOWN = 0.5
"""The trust at which a flagged sample counts half as much as a sound one."""
KNOWN_BY_GRADE = (255 * (1 - HALF_KNOWN / (trust_of(np.arange(256)) + HALF_KNOWN))).astype(np.uint8)


@dataclass(eq=False)
class Shot:
    """One frame. Its first pass is made once, by whichever thread needs it first."""

    scene: Scene
    detection: Detection
    options: Restoration
    detect: Callable[[], Findings]
    """On the frame alone."""
    _first_pass: tuple[Findings, Still] | None = None
    _lock: Lock = field(default_factory=Lock)

    def restored_alone(self, found: Findings) -> Still:
        image, ignored = self.scene.image, self.scene.ignored
        restored, known = image, np.broadcast_to(np.uint8(255), image.shape)
        if found.mask.any():
            quick = replace(choose_restoration(grain=False), solver=self.options.solver)
            restored = pipeline.restore(
                image, found, self.detection, quick, protected=ignored, jobs=self.scene.jobs
            ).image
            known = known * ~found.mask
            known += KNOWN_BY_GRADE[found.anchor.grades] * found.mask if found.anchor else np.uint8(0)
        return Still(image, with_stand_ins(restored, ignored), known if ignored is None else known * ~ignored)

    def first_pass(self) -> tuple[Findings, Still]:
        with self._lock:
            if self._first_pass is None:
                self._first_pass = (found := self.detect()), self.restored_alone(found)
            return self._first_pass


def require_alike(first: Array, other: Array) -> None:
    if other.shape != first.shape or other.dtype != first.dtype:
        this, that = (f"{described(image.shape)} {image.dtype}" for image in (other, first))
        raise DenoiseError(f"the frames of a sequence must be alike, but one of {this} follows one of {that}")


def _distinct(shot: Shot, sides: Sequence[list[Shot]]) -> list[list[Shot]]:
    """The frames on each side, without repeats. A repeat would vouch for the dirt that it shares."""
    runs = []
    for side in sides:
        pairs = zip([shot, *side], side, strict=False)
        runs.append(
            [later for earlier, later in pairs if not repeats(earlier.scene.image, later.scene.image)]
        )
    copies = sum(side.index(run[0]) if run else len(side) for side, run in zip(sides, runs, strict=True))
    # In a scene that stands still, like frames are no sign of repetition.
    stands_still = copies > MOST_REPEATS or (
        copies and all(runs) and repeats(*(run[0].scene.image for run in runs))
    )
    return list(sides) if stands_still or sum(map(len, runs)) < 2 else runs


def _stills(shots: Sequence[Shot]) -> list[Still]:
    """The farthest is made first, since the threads that are at work on earlier frames make the others."""
    stills = []
    for shot in shots[::-1]:
        try:
            stills.append(shot.first_pass()[1])
        except DenoiseError:
            continue  # That frame's own turn reports it.
    return stills[::-1]


def examined(shots: Around[Shot], also: Findings | None = None) -> tuple[Findings, Neighbourhood | None]:
    """What is found with the neighbours' help, and the neighbours if they can help to restore it.

    `also` is added to the findings. `pipeline.restore` takes both.
    """
    shot, *sides = shots
    found, still = shot.first_pass()
    added = [also] if also and also.mask.any() else []
    if any(sides) and (added or found.mask.any() or needs_neighbours(shot.detection)):
        after, before = (_stills(side[:NEIGHBOURS_A_SIDE]) for side in _distinct(shot, sides)[::-1])
    else:
        before = after = []
    frames = Neighbourhood(still, before, after) if before or after else None
    if frames and found.doubtful is not None:
        found = found._replace(mask=found.mask.copy())
        for plane in sensor_planes(still.image, shot.detection.bayer):
            spare(found, frames, plane)
        found = found if found.mask.any() else found._replace(noise=None, description="", anchor=None)
    # Blotches come with targets from the neighbours, and need nothing more of them.
    wants_neighbours = bool(added) or found.mask.any()
    if frames and needs_neighbours(shot.detection):
        blotches = find_noise(
            shot.scene._replace(image=still.restored, neighbours=frames), shot.detection, None
        )
        added += [blotches] * bool(blotches.mask.any())
    if len(added) == 1 and not found.mask.any():
        found = added[0]._replace(seen=found.seen, suspicions=found.suspicions)
    elif added:
        found = pipeline.joined(still.image, found, *added)
    if not (frames and wants_neighbours):
        return found, None
    return found, Neighbourhood(shot.restored_alone(found), before, after) if added else frames
