"""`restore_frames`: a caller's arrays as a sequence, read a few ahead of the results."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from numpy.typing import ArrayLike

from denoise_cli import pipeline
from denoise_cli.detection.settings import Detection
from denoise_cli.errors import DenoiseError
from denoise_cli.image.time_axis import Around, TimeAxis
from denoise_cli.layers import Layers
from denoise_cli.options import chooses
from denoise_cli.pipeline import Result
from denoise_cli.restoration.settings import Restoration
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import SMALL_FRAME, ordered_map
from denoise_cli.sequence import REACH, Shot, examined, require_alike

FRAMES_TRIED = 5
"""For `any` to choose by."""


def restored(
    images: Iterator[ArrayLike],
    detection: Detection,
    options: Restoration,
    mask: Array | None,
    alpha_channel: bool | None,
    jobs: int | None,
) -> Iterator[Result]:
    frames = (Layers(np.array(image, subok=True), alpha_channel) for image in images)
    if len(first := list(islice(frames, FRAMES_TRIED if chooses(detection) else 2))) < 2:
        raise DenoiseError(f"a sequence needs at least two frames, and this has {len(first)}")
    model, given = first[0].whole, None if mask is None else first[0].without_alpha(mask)
    side_by_side = model.size <= SMALL_FRAME
    scenes = (
        pipeline.among(
            own.trial_scene(detection, jobs), *([frame.colour for frame in side] for side in sides)
        )
        for own, *sides in TimeAxis().windows(first, 2)
    )
    settings = (
        pipeline.chosen(scenes, detection, len(first))[0] if given is None else replace(detection, noises=())
    )

    def shot(frame: Layers) -> tuple[Layers, Shot]:
        require_alike(model, frame.whole)
        scene, detect = frame.detection(
            frame.trial_scene(settings, 1 if side_by_side else jobs), settings, given
        )
        return frame, Shot(scene, settings, options, detect)

    def finish(pairs: Around[tuple[Layers, Shot]]) -> Result:
        frame, own = pairs.own
        found, neighbours = examined(
            Around(own, [pair[1] for pair in pairs.before], [pair[1] for pair in pairs.after])
        )
        image, protected, threads = own.scene[:3]
        result = pipeline.restore(
            image, found, settings, options, protected=protected, jobs=threads, neighbours=neighbours
        )
        flagged = frame.joined_mask(result.mask)
        return replace(result, image=frame.joined_image(result.image, flagged), mask=flagged)

    yield from ordered_map(
        finish, TimeAxis().windows(map(shot, chain(first, frames)), REACH), jobs if side_by_side else 1
    )
