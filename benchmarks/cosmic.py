"""Cosmic rays on a 2048x2048 frame, against astroscrappy. It is told the gain and the read noise; we are
not."""

import os

os.environ["OMP_NUM_THREADS"] = "1"

import astroscrappy
import numpy as np
from common import heading, row, timed
from instruments import error_left, far_from_damage, with_tracks
from scipy import ndimage

from denoise_cli import restore

METHODS = {
    "astroscrappy": lambda frame: astroscrappy.detect_cosmics(frame, gain=1, readnoise=5, satlevel=np.inf)[1],
    "denoise": lambda frame: restore(frame, noise="cosmic", jobs=1).image,
}


def main():
    damaged, clean = with_tracks(0, side=2048, count=1000)
    stars = far_from_damage(damaged, clean) & (clean - ndimage.median_filter(clean, (15, 1)) > 100)
    heading("One thread", "method", "seconds", "error left", "samples of stars changed")
    for name, method in METHODS.items():
        seconds, restored = timed(lambda method=method: method(damaged), 3)
        harmed = np.count_nonzero((restored != damaged)[stars])
        row(
            name,
            f"{seconds:.2f}",
            f"{error_left(damaged, clean, restored):.2%}",
            f"{harmed} of {stars.sum():,}",
        )


if __name__ == "__main__":
    main()
