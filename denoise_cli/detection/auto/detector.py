"""Is the image clean, does it hold exact impulses, or inexact ones? Then the detector for that takes over.

The cheap questions come first, so that exact salt and pepper never waits for the network.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.auto.spikes import Levels, impulse_levels, moved_to_the_ends
from denoise_cli.detection.auto.strays import has_strays
from denoise_cli.detection.salt_pepper import detector as salt_pepper
from denoise_cli.detection.scene import Ruling, Scene
from denoise_cli.detection.settings import Detection
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range, infer_range

BEYOND_THE_NETWORK = 0.62
"""The density past which it has had no training."""
FEWEST_AT_LEVELS, MOST_AT_LEVELS = 30, 0.5
FRAMES_JUDGED, FRAMES_TO_AGREE = 8, 3


class Decision(NamedTuple):
    exact: bool = False
    levels: Levels | None = None
    """Of exact impulses that are not at the ends."""
    inexact: bool = False
    unsure: bool = False


def _exact(scene: Scene, settings: Detection, levels: Levels | None) -> Findings:
    if levels is None:
        return salt_pepper.find(scene, settings, cautiously=True)
    found = salt_pepper.find(
        scene._replace(image=moved_to_the_ends(scene.image, levels)), settings, cautiously=True
    )
    at_levels = sum(np.count_nonzero(scene.image == level) for level in levels if 0 < level < 255)
    # A level within the picture's range is also where a drawing's ink lies, so it takes more to convince.
    if np.count_nonzero(found.mask) < max(FEWEST_AT_LEVELS, MOST_AT_LEVELS * at_levels):
        return Findings(np.zeros_like(found.mask))
    return found._replace(description=f"{found.description} at {levels[0]} and {levels[1]}")


def _examine(scene: Scene, settings: Detection, *, may_judge: bool = True) -> tuple[Decision, Findings]:
    """The decision on one image, and what the exact detector found on the way."""
    both = replace(settings, only=None)
    levels = None if settings.range else impulse_levels(scene.image)
    found = _exact(scene, both, levels)
    if levels and not found.mask.any():
        levels, found = None, _exact(scene, both, None)
    share = np.count_nonzero(found.mask) / found.mask.size
    exact = Decision(exact=bool(share), levels=levels)
    scale = Range(*settings.range) if settings.range else infer_range(scene.image)
    if (
        not may_judge
        or share > BEYOND_THE_NETWORK
        or (share and not has_strays(scene.image, found.mask, scale))
    ):
        return exact, found

    from denoise_cli.detection.auto.ruling import exact_is_not_all, rule

    if share and not exact_is_not_all(scene, scale, found.mask):
        return exact, found
    ruling = rule(scene, scale)
    if ruling is Ruling.NOISY:
        return Decision(inexact=True), found
    return exact._replace(unsure=ruling is Ruling.UNSURE), found


def decide(scenes: Iterator[Scene], length: int, settings: Detection) -> Decision:
    """For a stack. Every frame may be tried for exact impulses; the network sees a spread of them."""
    votes, judged, every = Counter[Decision](), 0, -(-length // FRAMES_JUDGED)
    for number, scene in enumerate(scenes):
        may_judge = number < FRAMES_TO_AGREE or number % every == 0
        decision, _ = _examine(scene, settings, may_judge=may_judge)
        votes[decision] += 1
        judged += may_judge
        if (decision.exact or decision.inexact) and may_judge and votes[decision] >= FRAMES_TO_AGREE:
            return decision
    inexact = votes[Decision(inexact=True)]
    if 2 * inexact >= max(judged, 1):
        return Decision(inexact=True)
    exact = next((decision for decision, _ in votes.most_common() if decision.exact), Decision())
    return exact._replace(unsure=bool(inexact) or any(decision.unsure for decision in votes))


def find(scene: Scene, settings: Detection) -> Findings:
    decision, found = settings.decision, None
    if not isinstance(decision, Decision):
        decision, found = _examine(scene, settings)
    if decision.inexact:
        from denoise_cli.detection.learned.detector import find as find_inexact

        del found
        return find_inexact(scene, settings)
    if decision.exact and (found is None or settings.only):
        found = _exact(scene, settings, decision.levels)
    found = found or Findings(np.zeros(scene.image.shape, bool))
    return found._replace(hint="random") if decision.unsure else found
