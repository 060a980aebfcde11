"""Runs the chosen detectors, and keeps the promises that hold for all of them."""

from collections.abc import Iterator

import numpy as np

from denoise_cli.detection.mosaic import release_stars
from denoise_cli.detection.scene import Scene, merged
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.signal_share import MUCH_SIGNAL, signal_share
from denoise_cli.detection.stand_ins import with_stand_ins
from denoise_cli.detection.table import DETECTORS, SIZE
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import cast_values
from denoise_cli.image.planes import is_grey, sensor_planes
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.lazy import load
from denoise_cli.runtime.memory import reusing_freed_blocks

TINY_PICTURE = 64
"""In fewer samples than this, each can look wrong beside the others."""
MUCH_NAN = 0.05
"""A larger share of NaN is seldom damage. It marks the sea on a map, or clear sky on a radar."""
MISSING = "missing", "missing values"


def _scenes(whole: Scene, bayer: bool) -> Iterator[tuple[tuple[slice, ...], Scene]]:
    """What a detector sees of an image: a mosaic's planes apart, and grey that is stored as colour just
    once."""
    image, ignored = whole.image, whole.ignored
    channels = slice(1 if not bayer and is_grey(image, ignored) else None)
    for plane in sensor_planes(image, bayer):
        hidden = None if ignored is None else ignored[*plane, channels]
        if hidden is None or not hidden.all():
            shown = with_stand_ins(image[*plane, channels], hidden)
            infrared = None if whole.infrared is None else whole.infrared[plane]
            neighbours = whole.neighbours and whole.neighbours.cut((*plane, channels))
            yield plane, whole._replace(image=shown, ignored=hidden, infrared=infrared, neighbours=neighbours)


def _run(function: str, whole: Scene, settings: Detection) -> Findings:
    find, parts = load(__package__, function), []
    for plane, scene in _scenes(whole, settings.bayer):
        found: Findings = find(scene, settings)
        if found.mask.all() and (found.anchor is None or found.mask.size < TINY_PICTURE):
            found.mask[:] = False
        if scene.ignored is not None:
            found.mask[scene.ignored] = False
        parts.append(
            (plane, found if found.mask.any() else found._replace(noise=None, description="", anchor=None))
        )
    return merged(whole.image, parts)


def _without(scene: Scene, found: Findings) -> Scene:
    """Flagged samples that have a target take it, and the others are ignored."""
    image, hidden = scene.image, found.mask
    if found.anchor:
        hidden = hidden & (found.anchor.grades == 0)
        corrected, image = found.mask & ~hidden, image.copy()
        image[corrected] = cast_values(found.anchor.target[corrected], image.dtype)
    return scene._replace(image=image, ignored=hidden if scene.ignored is None else hidden | scene.ignored)


def _checked_for_signal(scene: Scene, found: Findings, settings: Detection) -> Findings:
    if settings.bayer and not SIZE.of(settings):
        release_stars(with_stand_ins(scene.image, scene.ignored)[..., 0], found.mask[..., 0])
    if not found.mask.any():
        return Findings(found.mask)
    return found._replace(seen=("much signal",)) if signal_share(scene, found.mask) > MUCH_SIGNAL else found


@reusing_freed_blocks()
def find_noise(whole: Scene, settings: Detection, missing: Array | None) -> Findings:
    """The `missing` samples are flagged, and every detector adds NaN and infinity. The ignored never are.

    If the scene has neighbours, only the detectors that need them run. Otherwise only the others do.
    """
    image, ignored, parts = whole.image, whole.ignored, list[Findings]()
    seen: tuple[str, ...] = ()
    if settings.noises and image.dtype.kind == "f" and not (finite := np.isfinite(image)).all():
        unasked = np.isnan(image) & (True if missing is None else ~missing)
        share = np.mean(unasked if ignored is None else unasked & ~ignored)
        seen = ("much nan",) * bool(share > MUCH_NAN)
        missing = ~finite if missing is None else missing | ~finite
    if missing is not None and (missing := missing if ignored is None else missing & ~ignored).any():
        parts.append(Findings(missing, *MISSING, seen=seen))
    # The table runs from the general to the particular.
    scene = _without(whole, parts[0]) if parts else whole
    rows = (row for row in reversed(DETECTORS.values()) if row.needs_neighbours == bool(whole.neighbours))
    firm = [found.mask for found in parts]
    for detector in (row for row in rows if row.name in settings.noises):
        found = _run(detector.function, scene, settings)
        if detector.may_flag_stars and found.mask.any():
            found = _checked_for_signal(scene, found, settings)
        if detector.runs_first and len(settings.noises) > 1 and found.mask.any():
            scene = _without(scene, found)
        parts.append(found)
        firm += [found.mask] * (not detector.may_flag_scenery)
    found = merged(image, [((), found) for found in parts])
    if settings.temporal and len(firm) < len(parts):
        return found._replace(doubtful=found.mask & ~np.logical_or.reduce(firm))
    return found
