"""What the benchmarks share."""

import subprocess
import sys
import time
from pathlib import Path

import imageio.v3 as iio
import numpy as np

ROOT = Path(__file__).parent.parent
SAMPLES = ROOT / "sample_images"
DENOISE = Path(sys.executable).with_name("denoise")
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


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


def command(*words, repeats=1):
    return timed(lambda: subprocess.run(words, check=True, capture_output=True), repeats)


def seconds_and_megabytes(*words, repeats=1):
    seconds, finished = command(sys.executable, "-c", PEAK, DENOISE, *words, repeats=repeats)
    return seconds, int(finished.stdout) / 1024


def large(name, height, width):
    """A sample mirrored to size, with grain so that it does not compress as a repeat."""
    image = sample(name)
    spare = [(0, height - image.shape[0]), (0, width - image.shape[1]), (0, 0)][: image.ndim]
    grain = np.random.default_rng(0).integers(0, 4, (height, width, 3)[: image.ndim], np.uint8)
    return np.pad(image.clip(1, 251), spare, "symmetric") + grain


def compare(label, ours, theirs):
    row(label, f"{ours:.3f}", f"{theirs:.3f}", f"{ours / theirs:.2f}")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def heading(title, *columns):
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))
