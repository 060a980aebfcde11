"""The parts of a video's frame that are restored apart: its two fields, and its brightness and chroma."""

from dataclasses import replace

import numpy as np

from denoise_cli.detection.table import is_on_film
from denoise_cli.files.frame import Frame
from denoise_cli.image.findings import Findings
from denoise_cli.jobs.open_files import Step
from denoise_cli.runtime.arrays import Array


def _field(step: Step, first_row: int) -> Step:
    beside = {key: array[first_row::2] for key, array in step.beside.items()}
    return step._replace(frame=replace(step.frame, colour=step.frame.colour[first_row::2]), beside=beside)


def parts_of(step: Step) -> list[Step]:
    """Those of the chroma come last. A picture is its own only part."""
    frame, parts = step.frame, [step]
    if frame.chroma is not None:
        parts.append(Step(Frame(frame.chroma, ceiling=frame.ceiling), {}, is_chroma=True))
    if frame.is_interlaced and len(parts[-1].frame.colour) > 1:
        return [_field(part, first_row) for part in parts for first_row in (0, 1)]
    return parts


def woven(fields: list[Array]) -> Array:
    if len(fields) == 1:
        return fields[0]
    whole = np.empty((sum(map(len, fields)), *fields[0].shape[1:]), fields[0].dtype)
    whole[::2], whole[1::2] = fields
    return whole


def chroma_findings(luma: Step, found: Findings, chroma: Step) -> Findings | None:
    """Dirt hides the colour too, but shows too faintly there to be found. So does what a mask marks."""
    if not (is_on_film(found.noise) or "mask" in luma.beside):
        return None
    mask, shape = found.mask, chroma.frame.colour.shape
    for axis in (0, 1):
        starts = (np.arange(shape[axis]) * round(mask.shape[axis] / shape[axis])).clip(
            max=mask.shape[axis] - 1
        )
        mask = np.logical_or.reduceat(mask, starts, axis)
    return Findings(mask.repeat(shape[2], axis=2))
