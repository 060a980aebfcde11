"""This checkout against another, by turns: python benchmarks/versus.py FOLDER

The folder holds another commit, with its kernels built in place by `make demo`.
"""

import os
import subprocess
import sys
import tempfile
from itertools import product
from pathlib import Path

import imageio.v3 as iio
import numpy as np
from common import PEAK, ROOT, SAMPLES, heading, large, row, sample, timed

from denoise_cli import add_noise, detect
from training.simulate.histories import compressed

PYTHON = sys.executable, "-P"
ON_REQUEST = """import sys, time, imageio.v3 as iio, denoise_cli
for line in sys.stdin:
    name, density = line.split()
    noisy = denoise_cli.add_noise(iio.imread(f"{sys.argv[1]}/{name}.png"), float(density), seed=0)
    began = time.perf_counter()
    denoise_cli.restore(noisy, jobs=1)
    print(time.perf_counter() - began, flush=True)"""


def exact(environments):
    heading("On one thread, the median of 41", "salt and pepper", "ms, other", "ms, this", "ratio")
    words, pipe = [*PYTHON, "-c", ON_REQUEST, SAMPLES], subprocess.PIPE
    workers = [subprocess.Popen(words, env=env, stdin=pipe, stdout=pipe, text=True) for env in environments]

    def milliseconds(worker, *case):
        print(*case, file=worker.stdin, flush=True)
        return 1000 * float(worker.stdout.readline())

    for name, density in product(("camera", "coffee"), (0.1, 0.5)):
        other, this = np.median(
            [[milliseconds(w, name, density) for w in workers] for _ in range(41)], axis=0
        )
        row(f"{name}, {density:.0%}", f"{other:.1f}", f"{this:.1f}", f"{this / other:.2f}")
    for worker in workers:
        worker.communicate()


def jpeg(environments, scratch):
    heading("10% of pixels, then JPEG 85", "file", "s, other", "s, this", "ratio", "MB, other", "MB, this")
    words = [*PYTHON, "-c", PEAK, *PYTHON, "-m", "denoise_cli", "restore", scratch / "noisy.jpg", "-q"]
    words += ["-o", scratch / "restored.png"]

    def cost(environment):
        seconds, peak = timed(lambda: subprocess.check_output(words, env=environment))
        return seconds, int(peak) / 1024

    for height, width, repeats in ((1000, 1400, 7), (4000, 6000, 2)):
        for kind, name in (("grey", "camera"), ("colour", "coffee")):
            noisy = add_noise(large(name, height, width), 0.1, whole_pixels=True, seed=0)
            iio.imwrite(scratch / "noisy.jpg", noisy, quality=85)
            other, this = np.median([list(map(cost, environments)) for _ in range(repeats)], axis=0)
            times = (f"{value:.2f}" for value in (other[0], this[0], this[0] / other[0]))
            row(f"{height * width / 1e6:g} MP {kind}", *times, f"{other[1]:.0f}", f"{this[1]:.0f}")


def transposed():
    heading("The share of the mask that changes if the picture is transposed", "picture", "JPEG", "random")
    for name in ("camera", "coffee"):
        smeared = compressed(add_noise(sample(name), 0.1, whole_pixels=True, seed=0))
        shares = []
        for noisy in (smeared, add_noise(sample(name), 0.2, kind="random", seed=0)):
            mask, turned = detect(noisy), detect(noisy.swapaxes(0, 1)).swapaxes(0, 1)
            shares.append(f"{(mask != turned).sum() / mask.sum():.1%}")
        row(name, *shares)


if __name__ == "__main__":
    both = [os.environ | {"PYTHONPATH": str(Path(folder).resolve())} for folder in (sys.argv[1], ROOT)]
    exact(both)
    with tempfile.TemporaryDirectory() as place:
        jpeg(both, Path(place))
    transposed()
