"""The two phases on one array of shape (height, width, channels): detect, then minimise."""

from dataclasses import dataclass, field

import numpy as np

from denoise_cli.detection.dispatch import find_noise
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import DenoiseError
from denoise_cli.image.levels import Range, working_range
from denoise_cli.image.metrics import decibels, peak_of, require_same_shape, squared_error
from denoise_cli.optimize.loop import CONVERGED
from denoise_cli.restoration.history import Iteration, Trace, merge
from denoise_cli.restoration.inpaint import Progress, Task, inpaint, sketch
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array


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


def _sensor_planes(image: Array, bayer: bool) -> list[tuple[slice, slice]]:
    if not bayer:
        return [np.s_[:, :]]
    if image.shape[2] > 1:
        raise DenoiseError(f"a Bayer mosaic has one channel, and this image has {image.shape[2]}")
    return [np.s_[y::2, x::2] for y in range(min(2, image.shape[0])) for x in range(min(2, image.shape[1]))]


def _is_grey(*arrays: Array | None) -> bool:
    """Whether each array has several channels, all alike. A few rows settle it for most."""
    return all(
        array is None or (array.shape[2] > 1 and _channels_agree(array[::64]) and _channels_agree(array))
        for array in arrays
    )


def _channels_agree(array: Array) -> bool:
    floats = array.dtype.kind == "f"
    return all(np.array_equal(array[..., 0], array[..., c], floats) for c in range(1, array.shape[2]))


def detect(
    image: Array, options: Detection, jobs: int | None = None, protected: Array | None = None
) -> Array:
    """`protected` samples are never flagged, and sway no decision."""
    if not options.bayer and _is_grey(image, protected):
        mask = detect(image[..., :1], options, jobs, None if protected is None else protected[..., :1])
        return mask.repeat(image.shape[2], axis=2)
    if not options.bayer:
        return find_noise(image, options, sketch, jobs, protected).mask
    mask = np.empty(image.shape, bool)
    for plane in _sensor_planes(image, bayer=True):
        mask[plane] = find_noise(
            image[plane], options, sketch, jobs, None if protected is None else protected[plane]
        ).mask
    return mask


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


def restoring_range(image: Array, unknown: Array, detection: Detection) -> Range:
    return Range(*detection.range) if detection.range else working_range(image, unknown)


def restore(
    image: Array,
    detection: Detection,
    options: Restoration,
    *,
    mask: Array | None = None,
    protected: Array | None = None,
    reference: Array | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Result:
    """`mask` and `reference` must already have the image's shape; `fitted_mask` sees to the first."""
    if mask is None:
        mask = detect(image, detection, jobs)
    planes, restored, traces = _sensor_planes(image, detection.bayer), image.copy(), []
    if mask.any():
        unknown = unknown_samples(image, mask, protected)
        if unknown.all():
            raise DenoiseError("every sample is flagged as noise, so there is nothing to restore from")
        scale = restoring_range(image, unknown, detection)
        for plane in planes:
            clean = None if reference is None else reference[plane]
            task = Task(image[plane], unknown[plane], scale, options, detection.max_window, clean)
            traces += inpaint(task, restored[plane], jobs, progress)
        if unknown is not mask:
            np.copyto(restored, image, where=~mask)

    trace = merge(traces)
    history = _history(trace, image, mask, reference, detection)
    return Result(
        image=restored,
        mask=mask,
        solver=options.solver.name,
        model=options.model.name,
        iterations=history[-1].iteration if history else 0,
        objective=history[-1].objective if history else 0.0,
        converged=trace.reason == CONVERGED,
        stop_reason=trace.reason if history else "no noise found",
        function_evaluations=trace.function_evaluations,
        gradient_evaluations=trace.gradient_evaluations,
        restarts=trace.restarts.total(),
        solver_seconds=trace.seconds,
        history=history,
    )


def _history(
    trace: Trace, image: Array, mask: Array, reference: Array | None, detection: Detection
) -> tuple[Iteration, ...]:
    if reference is not None:
        peak = peak_of(reference, detection.range and Range(*detection.range).span)
        missed = squared_error(reference, image, ~mask)
    lines: list[Iteration] = []
    for (_, name), entries in trace.rounds.items():
        before = lines[-1].iteration if lines else 0
        for number, (objective, gradient_norm, step, error, restart) in enumerate(entries, start=before):
            psnr = None if reference is None else decibels((missed + error) / image.size, peak)
            lines.append(Iteration(number, name, objective, gradient_norm, step, psnr, restart))
    return tuple(lines)
