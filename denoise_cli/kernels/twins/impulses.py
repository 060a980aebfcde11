"""What goes into the impulse networks, and what comes out. Planes are (sources, height, width), 0 to 255."""

import numpy as np

from denoise_cli.kernels.layout import GUESS_SCALE, IMPULSE_FEATURES
from denoise_cli.kernels.twins.filters import blur, rank
from denoise_cli.runtime.arrays import Array

END_WIDTH = 12
"""How far from black or white, in grey levels, a sample still looks like a smeared impulse."""


def impulse_features(guesses: Array, taps: Array, out: Array) -> None:
    """`guesses[0]` holds the planes. The other two get each sample's median, and the mean of the mid-tones
    around it. `out` is (height, width, IMPULSE_FEATURES for each source), each of about unit size."""
    planes, medians, mid_tones = guesses
    from_middle = planes - 127.5
    to_end = 127.5 - np.abs(from_middle)
    near_end = 1 / (1 + (to_end / END_WIDTH) ** 2)
    for plane, median in zip(planes, medians, strict=True):
        rank(np.pad(plane, 1, "reflect"), np.ones((3, 3), bool), 4, median[None])
    # In dense noise the median is often an impulse itself; this mean seldom is.
    weights = (1.02 - near_end) ** 2
    blur(totals := planes * weights, taps)
    blur(weights, taps)
    mid_tones[:] = totals / weights
    size = np.abs(residual := planes - medians)
    features = [from_middle / 64, residual / 32, size / 32, 2 * residual / (size + 8)]
    features += [(mid_tones - medians) / 16, 2 * near_end, to_end < 0.5, 2 * size / (size + 3) - 1]
    out.reshape(*planes.shape[1:], -1, IMPULSE_FEATURES)[:] = np.transpose(features, (2, 3, 1, 0))


def impulse_estimates(head: Array, guesses: Array, top: int, left: int, out: Array) -> None:
    """Reads the network's (height, width, outputs) from that corner on. `out` gets the logits of damage for
    each channel, then an estimate for each, and last the chance that impulses are smeared."""
    channels, window = len(out) // 2, np.s_[top : top + out.shape[1], left : left + out.shape[2]]
    outputs = np.ascontiguousarray(head[*window, : 4 * channels + 1].transpose(2, 0, 1))
    damage, replace, blend, shift, smear = np.split(outputs, channels * np.arange(1, 5))
    sample, median, mid_tones = guesses[:, :channels, *window]
    replaced, blended, out[-1] = (
        0.5 + 0.5 * np.tanh(0.5 * logit) for logit in (replace + damage, blend, smear)
    )
    guess = median + blended * (mid_tones - median) + GUESS_SCALE * shift
    out[:channels] = damage
    out[channels:-1] = (sample + replaced * (guess - sample)).clip(0, 255)
