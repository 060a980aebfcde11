"""From the network's reading to findings: which samples to restore, and what each of them still says."""

from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.network import Reading, read, sigmoid
from denoise_cli.detection.scene import Scene, of_polarity, working_planes
from denoise_cli.detection.settings import Detection
from denoise_cli.image.findings import Anchor, Findings
from denoise_cli.image.levels import Range, infer_range
from denoise_cli.image.windows import Part, cores
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.memory import reuse_freed_blocks
from denoise_cli.runtime.threads import ordered_map

TILE, HALO, ALIGNMENT = 384, 24, 8
"""Past the halo, a sample moves an estimate by less than a tenth of a grey level. Tiles keep to JPEG's
grid."""


class Tuning(NamedTuple):
    """The fitted constants."""

    least_chance: float = 0.15
    """Of being damaged, for a sample to be flagged. Lower repairs fainter hits, and touches more sound
    ones."""
    least_move: float = 1.5
    """Among smeared impulses, an estimate this many grey levels off is flagged too. Lower takes in more
    ringing."""
    least_trust: float = 0.03
    """In the estimate of a sample that is surely lost. More averages two guesses; less leaves it to the
    model."""
    doubt_trust: float = 0.5
    """The further trust at even odds of damage. More keeps what might be picture."""
    doubt_power: float = 1.0
    """How quickly that trust falls as the odds rise."""
    smear_trust: float = 1.0
    """The further trust among smeared impulses, where the model has no sound neighbours to go by."""


TUNING = Tuning()
MOST_TRUST = 100


def channel_sets(channels: int) -> list[slice]:
    """Three channels are taken for colour. Any other number is read one at a time."""
    return [slice(0, 3)] if channels == 3 else [slice(channel, channel + 1) for channel in range(channels)]


def flags_and_trust(planes: Array, reading: Reading) -> tuple[Array, Array]:
    [damage], [estimate], [smear] = reading.damage, reading.estimate, sigmoid(reading.smear)
    mask = damage > np.log(TUNING.least_chance / (1 - TUNING.least_chance))
    mask |= np.abs(estimate - planes) * smear > TUNING.least_move
    doubt = np.exp(np.minimum(-TUNING.doubt_power * damage, np.log(np.float32(MOST_TRUST))))
    return mask, TUNING.least_trust + TUNING.doubt_trust * doubt + TUNING.smear_trust * smear**2


def find(scene: Scene, settings: Detection) -> Findings:
    reuse_freed_blocks()
    image = scene.image
    scale = Range(*settings.range) if settings.range else infer_range(image)
    mask, anchor = np.empty(image.shape, bool), Anchor.of(image)

    def examine(job: tuple[Part, slice]) -> None:
        part, channels = job
        planes = working_planes(image[*part.seen, channels], scale).clip(0, 255)
        reading = read(planes[None])
        flagged, trust = flags_and_trust(planes, reading)
        flagged = of_polarity(flagged, planes - reading.estimate[0], settings.only)
        target = scale.to_units(np.where(flagged, reading.estimate[0], planes))
        for whole, found in ((mask, flagged), (anchor.target, target), (anchor.trust, trust * flagged)):
            for plane, values in zip(whole[*part.core, channels].transpose(2, 0, 1), found, strict=True):
                plane[:] = values[part.inner]

    parts = [
        Part.around(core, HALO, image.shape) for core in cores(len(image), image.shape[1], TILE, ALIGNMENT)
    ]
    jobs = [(part, channels) for part in parts for channels in channel_sets(image.shape[2])]
    for done, _ in enumerate(ordered_map(examine, jobs, scene.jobs), start=1):
        scene.progress(done, len(jobs))
    return Findings(mask, "random", "impulses that are smeared or of any value", anchor)
