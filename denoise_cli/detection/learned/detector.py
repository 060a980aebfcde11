"""From the network's prediction to findings: which samples to restore, and what each of them still says."""

import math
from typing import NamedTuple

import numpy as np

from denoise_cli.detection.learned.network import NAMES, Prediction, predict
from denoise_cli.detection.networks import load_weights
from denoise_cli.detection.scene import Scene, of_polarity, working_planes
from denoise_cli.detection.settings import Detection
from denoise_cli.image.findings import Anchor, Findings, graded
from denoise_cli.image.levels import Range, cast_values, infer_range
from denoise_cli.image.orientation import usual_orientation
from denoise_cli.image.windows import Part, cores, shrunk_to_noise
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map
from denoise_cli.runtime.tuning import tried_or

TILE = 320
"""A larger tile takes more memory, and a smaller one spends more of its time on the halo."""
HALO = 12
"""The network sees further, but a wider halo gains under 0.01 dB. A narrower one leaves faint seams."""
ALIGNMENT = 8
"""Tiles keep to JPEG's grid. The halo need only keep to the network's stride."""


class Tuning(NamedTuple):
    """The constants that turn the prediction into findings. `make tune` refits them."""

    least_chance: float = 0.075
    """Of being damaged, for a sample to be flagged. Lower repairs fainter hits, and touches more sound
    ones."""
    doubtful_move: float = 4.4
    """Below even odds, its estimate must also be this many grey levels off. Less touches more grain."""
    least_smear: float = 0.8
    """The chance from which impulses count as smeared. Lower touches sound samples beside sharp ones."""
    least_move: float = 0.62
    """Among smeared impulses, an estimate this many grey levels off is flagged too. Lower takes in more
    ringing."""
    mid_tone_discount: float = 9.6
    """Taken off the logit of a tone that the impulses are seen to spare. More is surer of that."""
    least_trust: float = 0.013
    """In the estimate of a sample that is surely lost. More averages two guesses; less leaves it to the
    model."""
    sample_trust: float = 0.04
    """In a sample at even odds of being a sharp impulse. More keeps what might be picture."""
    doubt_trust: float = 0.5
    """The same for its estimate, among smeared impulses."""
    doubt_power: float = 1.8
    """How quickly both fall as the odds rise."""
    smear_trust: float = 0.062
    """The further trust among smeared impulses, where the model has no sound neighbours to go by."""


TUNINGS = {
    1: Tuning(),
    3: Tuning(
        least_chance=0.08,
        doubtful_move=3.5,
        least_smear=0.6,
        least_move=1.0,
        mid_tone_discount=6.0,
        least_trust=0.01,
        sample_trust=0.008,
        doubt_power=1.6,
        smear_trust=0.25,
    ),
}
"""By channels. In colour the model knows better, since the other channels vouch for a sample."""
LEAST_MOVE_IN_TIME = 0.15
"""In a sequence, fainter ringing is flagged, since the neighbouring frames can take it away."""
MOST_TRUST = 100
"""It keeps the trust in a surely sound sample finite."""
PLAIN_LOGIT = 2.2
"""A plain impulse is at least 90% likely to be damaged."""
PLAIN_MOVE = 40
"""It also lies this many grey levels from its estimate."""
FEWEST_PLAIN = 100
"""Fewer plain impulses in a tile say too little about which grey levels they take."""
STRAY_SHARE = 0.02
"""The share of them that may lie at any level, since some are false positives."""
NEAR_THE_ENDS = 90
"""In grey levels from mid-grey. If the rest lie beyond this, the impulses spare the mid-tones."""
TONE_RAMP = 12
"""In grey levels. Over this distance a tone goes from possible to spared."""


def channel_sets(channels: int) -> list[slice]:
    """Three channels are taken for colour. Any other number is read one at a time."""
    return [slice(0, 3)] if channels == 3 else [slice(channel, channel + 1) for channel in range(channels)]


def _spared_tones(planes: Array, is_plain: Array) -> Array | None:
    """1 at the mid-tones if the plain impulses all lie near black and white. A whole tile shows that better
    than the network's own small view can."""
    plain = np.abs(planes.take(np.flatnonzero(is_plain)) - 127.5)
    strays = int(STRAY_SHARE * plain.size)
    if plain.size < FEWEST_PLAIN or (reach := np.partition(plain, strays)[strays]) < NEAR_THE_ENDS:
        return None
    return np.asarray(((reach - np.abs(planes - 127.5)) / TONE_RAMP).clip(0, 1))


def soft_findings(planes: Array, prediction: Prediction, tuning: Tuning) -> tuple[Array, Array, Array]:
    """The mask, the targets and the trust in them.

    A sharp impulse says nothing, and a sound sample is exact, so the sample itself is held to by the odds
    that it is sound. The estimate is held to where impulses are smeared. The target is the mean of the two.
    """
    damage, estimate, smear = prediction
    move = np.abs(estimate - planes)
    if (spared := _spared_tones(planes, (damage > PLAIN_LOGIT) & (move > PLAIN_MOVE))) is not None:
        damage = damage - tuning.mid_tone_discount * (1 - smear) * spared
    least_logit = math.log(tuning.least_chance / (1 - tuning.least_chance))
    mask = (damage > 0) | ((damage > least_logit) & (move > tuning.doubtful_move))
    mask |= (move > tuning.least_move) & (smear > tuning.least_smear)
    doubt = np.exp(np.minimum(-tuning.doubt_power * damage, math.log(MOST_TRUST)))
    in_sample = tuning.sample_trust * doubt * (1 - smear)
    trust = in_sample + tuning.least_trust + smear * (tuning.doubt_trust * doubt + tuning.smear_trust * smear)
    return mask, estimate + (planes - estimate) * (in_sample / trust), trust


def find(scene: Scene, settings: Detection, where: Array | None = None) -> Findings:
    """It flags only the samples that are true in `where`, if that is given."""
    image = scene.image
    scale = Range(*settings.range) if settings.range else infer_range(image)
    # Whole levels are fine enough for a photograph's targets, and take half the memory.
    anchor = Anchor(image.copy(), np.zeros_like(image)) if image.dtype == np.uint8 else Anchor.of(image)
    mask, turn = np.zeros(image.shape, bool), usual_orientation(image, ALIGNMENT)
    image, where = turn(image), None if where is None else turn(where)
    outputs = turn(mask), turn(anchor.target), turn(anchor.grades)

    def examine(job: tuple[Part, slice]) -> None:
        part, channels = job
        planes = working_planes(image[*part.seen, channels], scale).clip(0, 255)
        prediction = predict(planes, load_weights(settings.weights_of(NAMES[len(planes)])), part.inner)
        planes, tuning = planes[:, *part.inner].copy(), tried_or(TUNINGS[len(planes)], settings.tunings)
        tuning = tuning._replace(least_move=LEAST_MOVE_IN_TIME) if settings.temporal else tuning
        flagged, target, trust = soft_findings(planes, prediction, tuning)
        flagged = of_polarity(flagged, planes - prediction.estimate, settings.only)
        if where is not None:
            flagged &= where[*part.core, channels].transpose(2, 0, 1)
        target = cast_values(scale.to_units(planes + flagged * (target - planes)), anchor.target.dtype)
        for whole, found in zip(outputs, (flagged, target, graded(trust) * flagged), strict=True):
            for plane, values in zip(whole[*part.core, channels].transpose(2, 0, 1), found, strict=True):
                plane[:] = values

    every = cores(len(image), image.shape[1], TILE, ALIGNMENT)
    noisy = every if where is None else [shrunk_to_noise(core, where, ALIGNMENT) for core in every]
    parts = [Part.around(core, HALO, image.shape) for core in noisy if core]
    jobs = [(part, channels) for part in parts for channels in channel_sets(image.shape[2])]
    for done, _ in enumerate(ordered_map(examine, jobs, scene.jobs), start=1):
        scene.progress(done, len(jobs))
    return Findings(mask, "random", "impulses that are smeared or of any value", anchor)
