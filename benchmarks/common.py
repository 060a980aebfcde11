"""What the benchmarks share."""

import sys
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np

SAMPLES = Path(__file__).parent.parent / "sample_images"


def clean_images():
    """The PNG files in the folder named on the command line, or the project's samples."""
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else SAMPLES
    return {path.stem: iio.imread(path) for path in sorted(folder.glob("*.png")) if "." not in path.stem}


def sample(name):
    return iio.imread(SAMPLES / f"{name}.png")


def timed(work, repeats=1):
    """The shortest time of several, and the result."""
    shortest = np.inf
    for _ in range(repeats):
        began = time.perf_counter()
        result = work()
        shortest = min(shortest, time.perf_counter() - began)
    return shortest, result


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
