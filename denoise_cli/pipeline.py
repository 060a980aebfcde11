"""The two phases on one array of shape (height, width, channels): detect, then minimise."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from denoise_cli.detection.advice import advice_on
from denoise_cli.detection.dispatch import find_noise
from denoise_cli.detection.scene import Scene, merged
from denoise_cli.detection.settings import Detection
from denoise_cli.detection.table import COMPARERS, PLAIN_AMF, is_on_film
from denoise_cli.detection.weighing import Verdict, Weighing, holes_kept, screened, worth_a_trial
from denoise_cli.errors import DenoiseError
from denoise_cli.image.enlargement import enlargement_of
from denoise_cli.image.findings import Findings
from denoise_cli.image.levels import Range
from denoise_cli.image.metrics import decibels, peak_of, require_same_shape, squared_error
from denoise_cli.image.planes import is_grey, looks_like_infrared, sensor_planes
from denoise_cli.image.repairs import Repairs
from denoise_cli.image.windows import Window, within
from denoise_cli.optimize.loop import CONVERGED
from denoise_cli.options import chooses, flag_name, reads_infrared
from denoise_cli.restoration.class_maps import class_codes, in_codes
from denoise_cli.restoration.grain import grained
from denoise_cli.restoration.history import Iteration, Trace, merge
from denoise_cli.restoration.inpaint import Task, inpaint
from denoise_cli.restoration.progress import Progress
from denoise_cli.restoration.scale import WorkingScale, working_scale
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array, equal_to
from denoise_cli.runtime.tuning import tried_or

if TYPE_CHECKING:
    from denoise_cli.image.neighbours import Neighbourhood

NO_NOISE = "no noise found"
MOST_MASK_VALUES = 4
"""A mask that covers most of a picture with more values than this is a picture."""
INFRARED_AS_MASK = "if it is an infrared plane, give it to --infrared in place of --mask"
NEARLY_ALL = 0.98
"""No model restores a picture of which this share is gone."""


@dataclass(frozen=True, eq=False)
class Result:
    """What `restore` returns. For an image restored in tiles, the counts are those of the busiest tile."""

    image: Array = field(repr=False)
    mask: Array = field(repr=False)
    """True at the samples flagged as noise. All others are bit for bit as they came in."""
    solver: str
    model: str
    iterations: int
    objective: float
    converged: bool
    stop_reason: str
    function_evaluations: int
    gradient_evaluations: int
    restarts: int
    solver_seconds: float
    """The time spent in the solver's loop, summed over tiles."""
    history: tuple[Iteration, ...] = field(repr=False)
    noise: str | None = None
    """The kind of noise that was found, named as the `noise` option names it."""
    advice: str | None = None
    """What the command would have advised, in its words: the noise that is left, and the option for it."""
    options: Mapping[str, Any] | None = None
    """What `noise="any"` chose: the keywords that give the same result in its place."""


def protected_samples(image: Array, settings: Detection, declared: Array | None = None) -> Array | None:
    """Those that are never flagged and sway nothing: what a file declares so, and the value to keep."""
    if settings.keep is None or isinstance(settings.keep, str):
        return declared
    kept = equal_to(image, settings.keep)
    return declared if not kept.any() else kept if declared is None else kept | declared


def detect(
    scene: Scene, settings: Detection, *, given: Array | None = None, missing: Array | None = None
) -> Findings:
    """A `given` mask replaces the detectors. `missing` stands for a value that only a file can name."""
    if settings.missing is not None and not isinstance(settings.missing, str):
        missing = equal_to(scene.image, settings.missing)
    if given is None:
        return find_noise(scene, settings, missing)
    found, mask = find_noise(scene, replace(settings, noises=()), missing), fitted_mask(given, scene.image)
    if mask.all() and looks_like_infrared(given):
        raise DenoiseError(f"the mask is non-zero everywhere; {INFRARED_AS_MASK}")
    return found._replace(mask=found.mask | (mask if scene.ignored is None else mask & ~scene.ignored))


def joined(image: Array, *findings: Findings | None) -> Findings:
    return merged(image, [((), found) for found in findings if found])


def among(scene: Scene, before: Sequence[Array], after: Sequence[Array]) -> Scene:
    """For `chosen`: with those of its neighbours that are like it, as they came."""
    if not (before or after):
        return scene
    from denoise_cli.image.neighbours import Neighbourhood, Still

    earlier, later = (
        [Still.sound(image) for image in side if image.shape == scene.image.shape] for side in (before, after)
    )
    frames = Neighbourhood(Still.sound(scene.image), earlier, later)
    return scene._replace(neighbours=frames if earlier or later else None)


def follows(earlier: Array, later: Array) -> bool:
    from denoise_cli.image import neighbours

    return earlier.shape == later.shape and neighbours.follows(earlier, later)


def unused_infrared(plane: Array | None, settings: Detection) -> tuple[str, ...]:
    """The name of the advice, if this looks like an infrared plane that no detector has read."""
    is_unread = settings.noises and not reads_infrared(settings)
    return ("infrared plane",) if plane is not None and is_unread and looks_like_infrared(plane) else ()


def chosen(scenes: Iterable[Scene], settings: Detection, frames: int = 1) -> tuple[Detection, list[Verdict]]:
    """The settings with `any` replaced by its choice for these frames, and the verdicts behind that."""
    if not chooses(settings):
        return settings, []
    from denoise_cli.detection import choice

    return choice.chosen(scenes, settings, frames)


def tried(scene: Scene, found: Findings, settings: Detection) -> list[Verdict]:
    """On the damage that is suspected and was left. Most frames have none, and cost nothing."""
    if settings.chosen or not found.suspicions:
        return []
    weighing = tried_or(Weighing(), settings.tunings)
    suspicions = screened(scene, settings, found.suspicions, weighing)
    if not (names := worth_a_trial(suspicions, settings, weighing.least_prior)):
        return []
    from denoise_cli.detection import trial

    kept = holes_kept(found.seen, settings)
    judged = trial.judged(
        trial.trials(scene, replace(settings, **kept), suspicions, names), suspicions, weighing
    )
    return [verdict._replace(options={**verdict.options, **kept}) for verdict in judged]


def advice(seen: Collection[str], verdicts: Sequence[Verdict], settings: Detection) -> list[str]:
    """What to try next."""
    can_add_auto = settings.implied_by and not PLAIN_AMF.of(settings)
    if settings.chosen and settings.chosen.get("keep") == 0:
        seen = {*seen, "holes"}
    return advice_on(seen, verdicts, flag_name(settings.implied_by) if can_add_auto else "")


def unknown_samples(image: Array, mask: Array, protected: Array | None) -> Array:
    """Those that must take no part in a repair. A NaN outside a given mask stays, but is among them."""
    unknown = mask | ~np.isfinite(image) if image.dtype.kind == "f" else mask
    return unknown if protected is None else unknown | protected


def fitted_mask(mask: Array, image: Array) -> Array:
    """A given mask as booleans shaped like the image. One plane serves every channel."""
    planes = np.atleast_3d(mask) != 0
    require_same_shape(image.shape[:2], planes.shape[:2], "mask")
    if planes.shape[2] == image.shape[2]:
        return np.asarray(planes)
    return np.repeat(planes.any(axis=2, keepdims=True), image.shape[2], axis=2)


def doubt_about_mask(mask: Array) -> str | None:
    """For a given mask that looks like a picture, or like the inverse of what was meant."""
    share = np.count_nonzero(mask) / mask.size
    is_picture = share > 0.5 and np.unique(mask[:: max(1, mask.size >> 16)]).size > MOST_MASK_VALUES
    if not is_picture and share < NEARLY_ALL:
        return None
    remedy = f"{'threshold' if is_picture else 'invert'} it if only the defects should be"
    if looks_like_infrared(mask):
        remedy += f", or {INFRARED_AS_MASK}"
    return f"the mask is non-zero at {share:.1%} of its samples, and all of those are replaced; {remedy}"


def restoring_scale(image: Array, unknown: Array, detection: Detection) -> WorkingScale:
    return working_scale(image, unknown, Range(*detection.range) if detection.range else None)


def _scale_of_what_is_left(
    image: Array, unknown: Array, found: Findings, detection: Detection
) -> WorkingScale:
    lost = unknown
    if found.anchor is not None:
        lost = found.anchor.grades == 0
        lost &= unknown
    if lost.all():
        raise DenoiseError("every sample is flagged as noise, so there is nothing to restore from")
    return restoring_scale(image, lost, detection)


def restore(
    image: Array,
    found: Findings,
    detection: Detection,
    options: Restoration,
    *,
    protected: Array | None = None,
    reference: Array | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
    neighbours: "Neighbourhood | None" = None,
) -> Result:
    """`protected` and `reference` must have the image's shape."""
    is_plain = found.anchor is None and protected is None and not detection.bayer
    if is_plain and found.mask.any() and (enlargement := enlargement_of(image, found.mask)):
        # At this size, the model would put smooth patches among square pixels.
        result = restore(
            enlargement.undone(image),
            found._replace(mask=enlargement.undone(found.mask)),
            detection,
            options,
            reference=None if reference is None else enlargement.undone(reference),
            jobs=jobs,
            progress=progress,
        )
        (repairs := Repairs(image, found.mask)).write(enlargement.applied(result.image))
        return replace(result, image=repairs.result(), mask=found.mask)
    mask, traces, copies = found.mask, list[Trace](), 1
    planes, scale = sensor_planes(image, detection.bayer), None
    if mask.any():
        # Before the picture is copied, since this takes memory too.
        unknown = unknown_samples(image, mask, protected)
        scale = _scale_of_what_is_left(image, unknown, found, detection)
    repairs = Repairs(image, mask, detection.reserved)

    def deliver(plane: Window, window: Window, channel: int, values: Array) -> None:
        for copy in range(copies):
            repairs.write(values, (*within(plane, window, image.shape), channel + copy))

    if scale:
        task = Task(
            image,
            unknown,
            scale,
            options,
            detection.max_window,
            found.anchor,
            reference,
            mask,
            neighbours,
            found.noise in COMPARERS,
        )
        copies = image.shape[2] if is_grey(image, unknown, mask, reference) else 1
        channels = slice(1 if copies > 1 else None)
        for plane in planes:
            traces += inpaint(task.cut((*plane, channels)), partial(deliver, plane), jobs, progress)
            if is_on_film(found.noise) if options.grain is None else options.grain:
                grainy = mask if options.grain or found.on_film is None else mask & found.on_film
                for window, values in grained(
                    repairs.so_far()[plane], grainy[plane], unknown[plane], scale, jobs
                ):
                    repairs.write(values, within(plane, window, image.shape))
        if options.model.adapts and (codes := class_codes(image, unknown, scale.linear)) is not None:
            repairs.write(in_codes(repairs.so_far(), mask, unknown, codes))

    trace = merge(traces)
    history = _history(trace, image, mask, reference, detection, copies)
    return Result(
        image=repairs.result(),
        mask=mask,
        solver=options.solver.name,
        model=options.model.name,
        iterations=history[-1].iteration if history else 0,
        objective=history[-1].objective if history else 0.0,
        converged=trace.reason == CONVERGED,
        stop_reason=trace.reason if history else NO_NOISE,
        function_evaluations=trace.function_evaluations,
        gradient_evaluations=trace.gradient_evaluations,
        restarts=trace.restarts.total(),
        solver_seconds=trace.seconds,
        history=history,
        noise=found.noise,
        options=detection.chosen,
    )


def _history(
    trace: Trace, image: Array, mask: Array, reference: Array | None, detection: Detection, copies: int
) -> tuple[Iteration, ...]:
    """Each restored sample stands for `copies` of them."""
    if reference is not None:
        peak = peak_of(reference, detection.range and Range(*detection.range).span)
        missed = squared_error(reference, image, ~mask)
    lines: list[Iteration] = []
    for (_, name), entries in trace.rounds.items():
        before = lines[-1].iteration if lines else 0
        for number, (objective, gradient_norm, step, error, restart) in enumerate(entries, start=before):
            psnr = None if reference is None else decibels((missed + copies * error) / image.size, peak)
            lines.append(Iteration(number, name, objective, gradient_norm, step, psnr, restart))
    return tuple(lines)
