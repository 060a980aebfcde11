"""The least step that an instrument's data takes: one count."""

import numpy as np

from denoise_cli.runtime.arrays import Array

SAMPLED = 1 << 15
FEWEST_ZEROS = 0.01
PEAK_WIDTH, TIP_WIDTH = 0.15, 0.04
"""How far, in counts, calibration leaves most readings from a whole number, and how far it leaves many."""
SHARP_SHARE = 0.3
"""The share of the singles that Poisson's law expects which must lie within TIP_WIDTH of one value."""
POISSON_SLACK = 0.3
"""The zeros, singles and doubles of any mixture of Poisson laws obey 2 n0 n2 >= n1 n1. This share must do."""


def single_count(samples: Array) -> float:
    """The value of one count, if the counts are so few that many samples are zero. Otherwise 0."""
    values = samples[:: max(1, samples.size // SAMPLED)].ravel()
    zeros = np.count_nonzero(values == 0)
    if zeros < FEWEST_ZEROS * values.size or (values < 0).any():
        return 0.0
    if not (positive := values[(values > 0) & np.isfinite(values)].astype(np.float64)).size:
        return 0.0
    # The share of zeros gives the mean, that the share of singles, and that where to look for one.
    mean = np.log1p(positive.size / zeros)
    share = mean / np.expm1(mean)
    one = float(np.sort(positive)[int(positive.size * share / 3)])
    singles, between, doubles = (
        np.count_nonzero(abs(positive / one - n) <= PEAK_WIDTH) for n in (1, 1.65, 2)
    )
    on_a_lattice = doubles > 1.3 * between and 2 * zeros * doubles >= POISSON_SLACK * singles**2
    is_least_value = one == 1 and samples.dtype.kind in "iu"
    is_sharp = np.count_nonzero(abs(positive / one - 1) <= TIP_WIDTH) > SHARP_SHARE * share * positive.size
    has_salt = 8 * np.count_nonzero(positive == positive.max()) > singles and positive.max() > one
    return one if is_sharp and not has_salt and (on_a_lattice or is_least_value) else 0.0
