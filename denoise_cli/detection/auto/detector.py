"""The classifier maps the noise, and the detector for each kind then works only there."""

import numpy as np

from denoise_cli.detection.auto.assessment import SUSPECTED, Assessment, assess
from denoise_cli.detection.auto.classifier import EXACT, INEXACT, NETWORK
from denoise_cli.detection.auto.region import Region
from denoise_cli.detection.auto.shifted import impulse_levels, moved_to_the_ends
from denoise_cli.detection.networks import load_weights
from denoise_cli.detection.salt_pepper import detector as salt_pepper
from denoise_cli.detection.scene import Scene, ends_and_scale, merged
from denoise_cli.detection.settings import Detection
from denoise_cli.image.enlargement import enlargement_of
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range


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


def find(scene: Scene, settings: Detection) -> Findings:
    ends, scale = ends_and_scale(scene.image, settings)
    weights = load_weights(settings.weights_of(NETWORK))
    assessment, parts = assess(scene, ends, scale, weights), []
    kinds, cover, seen = assessment
    if kinds.any() and scene.ignored is None and (enlargement := enlargement_of(scene.image)):
        original = scene._replace(image=enlargement.undone(scene.image))
        if (again := assess(original, ends, scale, weights)).kinds.max() == EXACT:
            found = _exact(original, settings, ends, scale, again)
            return found._replace(mask=enlargement.applied(found.mask), seen=seen)
    if (kinds == INEXACT).any() and not settings.range and (levels := impulse_levels(scene.image)):
        moved = scene._replace(image=moved_to_the_ends(scene.image, levels))
        if (again := assess(moved, ends, scale, weights)).kinds.max() == EXACT:
            found = _exact(moved, settings, ends, scale, again)
            description = f"{found.description} at {levels[0]} and {levels[1]}"
            return found._replace(description=description, seen=seen)
    if (kinds == EXACT).any():
        parts.append(found := _exact(scene, settings, ends, scale, assessment))
        # The classifier is sure of impulses that the exact detector does not find.
        seen += (SUSPECTED[INEXACT],) * (not settings.only and not found.mask.any())
    if (kinds == INEXACT).any():
        from denoise_cli.detection.learned import detector as learned

        region = Region(kinds == INEXACT, cover, scene.image.shape)
        parts.append(learned.find(scene, settings, None if assessment.is_throughout else region.samples))
    return merged(scene.image, [((), found) for found in parts])._replace(seen=seen)


def look(scene: Scene, settings: Detection) -> Findings:
    """Flags nothing. It names what a search for exact impulses alone would leave."""
    kinds, _, seen = assess(
        scene, *ends_and_scale(scene.image, settings), load_weights(settings.weights_of(NETWORK))
    )
    seen += (SUSPECTED[INEXACT],) * bool((kinds == INEXACT).any())
    return Findings(
        np.zeros(scene.image.shape, bool), seen=tuple(name for name in seen if name != SUSPECTED[EXACT])
    )
