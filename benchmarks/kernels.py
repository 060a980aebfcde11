"""Seconds on one thread with each instruction set, or with NumPy under DENOISE_KERNELS=numpy."""

from unittest import mock

from common import heading, row, sample, timed

from denoise_cli import add_noise, restore
from denoise_cli.kernels import twins
from denoise_cli.kernels.active import kernels

CAMERA = sample("camera")
HALF = add_noise(CAMERA, 0.5, seed=0)
CASES = {
    "`edge`, 50%": (HALF, "edge", 15),
    "`texture`, 50%": (HALF, "texture", 5),
    "`patches`, 50%": (HALF, "patches", 2),
    "`edge`, 20% random values": (add_noise(CAMERA, 0.2, kind="random", seed=0), "edge", 5),
}


def seconds(noisy, model, repeats):
    return timed(lambda: restore(noisy, model=model, jobs=1), repeats)[0]


def main():
    heading("Seconds for 512x512 grey", "kernels", *CASES)
    for name, chosen in reversed(getattr(kernels, "instruction_sets", {"NumPy": twins}).items()):
        with mock.patch.multiple(kernels, **{kernel: getattr(chosen, kernel) for kernel in twins.__all__}):
            row(name, *(f"{seconds(*case):.3f}" for case in CASES.values()))


if __name__ == "__main__":
    main()
