"""Start-up, sparse noise, memory, and scaling with pixels and cores."""

import hashlib
import operator
import shutil
import sys
import tempfile
from pathlib import Path
from unittest import mock

import imageio.v3 as iio
import numpy as np
from common import DENOISE, SAMPLES, command, compare, heading, large, seconds_and_megabytes, timed

import denoise_cli
from denoise_cli.restoration.models.table import MODELS
from denoise_cli.runtime.threads import ordered_map

COPY = "import sys, click, imageio.v3 as iio; iio.imwrite(sys.argv[2], iio.imread(sys.argv[1]))"


def main(scratch):
    source, out = scratch / "in.png", scratch / "out.png"
    heading("Seconds", "A against B", "A", "B", "A / B")
    noisy = SAMPLES / "camera.noisy.png"
    whole, _ = command(DENOISE, "restore", noisy, "-o", out, repeats=15)
    copy, _ = command(sys.executable, "-c", COPY, noisy, out, repeats=15)
    compare("`denoise restore` on 512x512, against a process that copies it with imageio", whole, copy)

    for name, kind in (("camera", "grey"), ("coffee", "RGB")):
        sparse = denoise_cli.add_noise(large(name, 4000, 6000), 0.001, seed=0)
        iio.imwrite(source, sparse)
        copy, _ = timed(lambda: iio.imwrite(out, iio.imread(source)))
        for noise in ("auto", "outliers"):
            seconds, _ = timed(lambda: denoise_cli.restore(sparse, noise=noise), 2)  # noqa: B023
            compare(f"24 MP {kind}, 0.1% as {noise}, against imageio's read and write", seconds, copy)

    photo = large("camera", 2048, 2048)
    blown = np.where(photo > 140, 255, photo).astype(np.uint8)
    pair = [denoise_cli.add_noise(image, 0.3, seed=0) for image in (blown, photo)]
    compare(
        "4 MP at 30%, half of it blown white, against none",
        *(timed(lambda i=i: denoise_cli.restore(i), 2)[0] for i in pair),
    )

    times = {}
    for height, width, jobs in ((1264, 1898, 2), (4000, 6000, 1), (4000, 6000, 2)):
        iio.imwrite(
            source, denoise_cli.add_noise(large("coffee", height, width), 0.3, seed=0), compress_level=1
        )
        words = ("restore", source, "-o", out, "--jobs", str(jobs))
        times[height, jobs], peak = seconds_and_megabytes(*words, repeats=2)
    compare("`denoise restore`, RGB at 30%: 24 MP against 2.4 MP", times[4000, 2], times[1264, 2])
    compare("the same 24 MP: one core against two", times[4000, 1], times[4000, 2])

    noisy_array = iio.imread(source)
    one, two = (timed(lambda j=j: denoise_cli.restore(noisy_array, jobs=j), 2)[0] for j in (1, 2))
    compare("the same, without the files: one core against two", one, two)

    folder = scratch / "many"
    folder.mkdir()
    for number in range(100):
        shutil.copy(noisy, folder / f"{number}.png")
    one, two = (command(DENOISE, "restore", folder, "-o", scratch / "done", "-j", jobs)[0] for jobs in "12")
    compare("100 files of 512x512: one core against two", one, two)
    # A shared or virtual machine may not have two whole cores to give.
    hashes = [lambda: hashlib.pbkdf2_hmac("sha256", b"", b"", 4_000_000)] * 2
    one, two = (timed(lambda j=j: list(ordered_map(operator.call, hashes, j)))[0] for j in (1, 2))
    compare("for scale, pure arithmetic: one core against two", one, two)
    print(f"\nPeak memory, 24 MP RGB at 30%: {peak:.0f} MB")

    clean = large("coffee", 1200, 1600)
    for density in (0.3, 0.9):
        noisy = denoise_cli.add_noise(clean, density, seed=0)
        tiled = denoise_cli.psnr(clean, denoise_cli.restore(noisy).image)
        with mock.patch.dict(MODELS, edge=MODELS["edge"]._replace(tile=10**6)):
            untiled = denoise_cli.psnr(clean, denoise_cli.restore(noisy).image)
        print(f"2 MP RGB at {density:.0%}: {tiled:.3f} dB in tiles, {untiled:.3f} dB whole")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        main(Path(place))
