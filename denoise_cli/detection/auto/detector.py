"""The classifier maps the noise, and the detector for each kind then works only there."""

import numpy as np

from denoise_cli.detection.auto.assessment import Assessment, assess
from denoise_cli.detection.auto.classifier import EXACT, INEXACT, NETWORK
from denoise_cli.detection.auto.region import Region
from denoise_cli.detection.auto.shifted import impulse_levels, moved_to_the_ends
from denoise_cli.detection.auto.suspicions import IMPULSES
from denoise_cli.detection.networks import Weights, load_weights
from denoise_cli.detection.salt_pepper import detector as salt_pepper
from denoise_cli.detection.scene import Scene, ends_and_scale, merged
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import DEFAULT_DETECTOR, PLAIN_AMF
from denoise_cli.image.enlargement import enlargement_of
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range
from denoise_cli.runtime.arrays import Array

DENSE, DENSE_DISCOUNT = 0.03, 0.8
"""From this share of the samples, exact impulses in colour raise the log odds of inexact ones by about so
much. Left in, that would often cost a trial for nothing."""


def _exact(scene: Scene, settings: Detection, ends: Range, scale: Range, found: Assessment) -> Findings:
    if found.is_throughout:
        return salt_pepper.find_between(scene, settings, ends, scale)
    region = Region(found.kinds == EXACT, found.cover, scene.image.shape)
    inside = region.samples
    scene = scene._replace(ignored=~inside if scene.ignored is None else ~inside | scene.ignored)
    flagged = salt_pepper.find_between(scene, settings, ends, scale, region.interior)
    # Each polarity apart: true zeros among counts are no reason to leave salt.
    salt = flagged.mask & (scene.image >= ends.high)
    return flagged._replace(mask=region.trimmed(salt, flagged.mask & ~salt))


def _disguised(scene: Scene, settings: Detection, ends: Range, scale: Range, kinds: Array) -> Findings | None:
    """Impulses that prove to be exact once an enlargement or a change of levels is undone."""

    def exact_in(image: Array) -> Findings | None:
        again = assess(plain := scene._replace(image=image), ends, scale, _weights(settings))
        return _exact(plain, settings, ends, scale, again) if again.kinds.max() == EXACT else None

    enlargement = enlargement_of(scene.image) if kinds.any() and scene.ignored is None else None
    if enlargement and (found := exact_in(enlargement.undone(scene.image))):
        return found._replace(mask=enlargement.applied(found.mask))
    levels = impulse_levels(scene.image) if (kinds == INEXACT).any() and not settings.range else None
    if levels and (found := exact_in(moved_to_the_ends(scene.image, levels))):
        return found._replace(description=f"{found.description} at {levels[0]} and {levels[1]}")
    return None


def _weights(settings: Detection) -> Weights:
    return load_weights(settings.weights_of(NETWORK))


def find(scene: Scene, settings: Detection) -> Findings:
    ends, scale = ends_and_scale(scene.image, settings)
    assessment, parts = assess(scene, ends, scale, _weights(settings)), []
    kinds, cover, seen, suspicions = assessment
    if found := _disguised(scene, settings, ends, scale, kinds):
        return found._replace(seen=seen, suspicions=suspicions)
    if (kinds == EXACT).any():
        parts.append(found := _exact(scene, settings, ends, scale, assessment))
        odds, inexact = dict(suspicions.odds), IMPULSES[INEXACT]
        if not settings.only and not found.mask.any():
            # The classifier is sure of impulses that the exact detector does not find.
            odds[inexact] = max(odds[name] for name in IMPULSES.values())
        elif scene.image.shape[2] > 1 and np.count_nonzero(found.mask) > DENSE * found.mask.size:
            odds[inexact] -= DENSE_DISCOUNT
        suspicions = suspicions._replace(odds=odds)
    if (kinds == INEXACT).any():
        from denoise_cli.detection.learned import detector as learned

        region = Region(kinds == INEXACT, cover, scene.image.shape)
        parts.append(learned.find(scene, settings, None if assessment.is_throughout else region.samples))
    return merged(scene.image, [((), found) for found in parts])._replace(seen=seen, suspicions=suspicions)


def find_exact(scene: Scene, settings: Detection) -> Findings:
    """The whole frame is taken to be noisy. That misses noise in a part, which the classifier then adds."""
    ends, scale = ends_and_scale(scene.image, settings)
    assessment = assess(scene, ends, scale, _weights(settings))
    kinds, _, seen, suspicions = assessment
    parts, is_plain = [salt_pepper.find_between(scene, settings, ends, scale)], PLAIN_AMF.of(settings)
    if not is_plain and (found := _disguised(scene, settings, ends, scale, kinds)):
        parts.append(found)
    else:
        if not is_plain and (kinds == EXACT).any() and not assessment.is_throughout:
            parts.append(_exact(scene, settings, ends, scale, assessment))
        if DEFAULT_DETECTOR not in settings.noises:
            suspicions = suspicions._replace(repaired=(IMPULSES[EXACT],))
    return merged(scene.image, [((), found) for found in parts])._replace(seen=seen, suspicions=suspicions)


def survey(scene: Scene, settings: Detection) -> Findings:
    """It flags nothing."""
    found = assess(scene, *ends_and_scale(scene.image, settings), _weights(settings), is_damaged=True)
    return Findings(np.zeros(scene.image.shape, bool), seen=found.seen, suspicions=found.suspicions)
