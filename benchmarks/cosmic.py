"""Cosmic rays, against astroscrappy: python benchmarks/cosmic.py [FOLDER...]

First on a simulated 2048x2048 frame, then on each folder's real frames (TIFF, over 8 bits) with tracks added.
It is told the noise; we are not.
"""

import os

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

import sys
from pathlib import Path

import astroscrappy
import numpy as np
import tifffile
from common import heading, row, timed
from instruments import error_left, far_from_damage, struck_by_tracks, with_tracks
from scipy import ndimage

from denoise_cli import restore

METHODS = {
    "astroscrappy": lambda frame, noise: astroscrappy.detect_cosmics(frame, satlevel=np.inf, **noise)[1],
    "denoise": lambda frame, noise: restore(frame, noise="cosmic", jobs=1).image,
}


def simulated():
    damaged, clean = with_tracks(0, side=2048, count=1000)
    stars = far_from_damage(damaged, clean) & (clean - ndimage.median_filter(clean, (15, 1)) > 100)
    heading("Simulated, on one thread", "method", "seconds", "error left", "samples of stars changed")
    for name, method in METHODS.items():
        seconds, restored = timed(lambda method=method: method(damaged, {"gain": 1, "readnoise": 5}), 3)
        harmed = np.count_nonzero((restored != damaged)[stars])
        row(
            name,
            f"{seconds:.2f}",
            f"{error_left(damaged, clean, restored):.2%}",
            f"{harmed} of {stars.sum():,}",
        )


def variance_of(clean):
    """From the Haar diagonal detail near each sample."""
    detail = ndimage.correlate(clean, np.array([[0.5, -0.5], [-0.5, 0.5]]))
    variance = ndimage.uniform_filter(detail**2, 7)
    return np.maximum(variance, np.quantile(variance[variance > 0], 0.05))


def real(folder):
    random, scores = np.random.default_rng(0), {name: [] for name in METHODS}
    for frame in map(tifffile.imread, sorted(folder.glob("*.tif"))):
        if frame.ndim != 2 or frame.itemsize == 1:
            continue
        # In units of the noise, since astroscrappy has thresholds of its own in electrons.
        clean = np.float32(frame / np.sqrt(np.median(variance_of(np.float64(frame)))))
        damaged = struck_by_tracks(clean, random, 2 + clean.size // 5000, noise=1)
        away, signal = far_from_damage(damaged, clean), np.abs(clean - np.median(clean)).sum()
        for name, method in METHODS.items():
            error = np.abs(method(damaged, {"invar": variance_of(clean)}) - clean)
            scores[name].append(
                (min(error[~away].sum() / (damaged - clean).sum(), 1), error[away].sum() / signal)
            )
    for name, pairs in scores.items():
        left, eaten = np.transpose(pairs)
        row(folder.name, name, f"{left.mean():.1%}", f"{(eaten > 0.02).sum()} of {len(pairs)}")


if __name__ == "__main__":
    simulated()
    if sys.argv[1:]:
        heading(
            "Real frames", "folder", "method", "mean error left", "frames with over 2% of the signal changed"
        )
    for given in sys.argv[1:]:
        real(Path(given))
