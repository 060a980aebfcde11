"""An HDF5 stack streams: ten times the frames take the same memory. It needs 5 GB of temporary space."""

import tempfile
from pathlib import Path

import h5py
import numpy as np
from common import heading, large, row, seconds_and_megabytes

from denoise_cli import add_noise


def main(scratch):
    clean = large("camera", 1024, 1024).astype(np.uint16) * 16
    frames = [add_noise(clean, 0.0005, seed=seed) for seed in range(8)]
    heading(
        "`denoise restore` on frames of 1024x1024, 16 bits, 0.05% noise", "frames", "GB", "seconds", "peak MB"
    )
    for count in (110, 1100):
        with h5py.File(scratch / "in.h5", "w") as file:
            data = file.create_dataset("data", (count, *clean.shape), clean.dtype, chunks=(1, *clean.shape))
            for number in range(count):
                data[number] = frames[number % len(frames)]
        seconds, peak = seconds_and_megabytes("restore", scratch / "in.h5", "-o", scratch / "out.h5")
        row(count, f"{(scratch / 'in.h5').stat().st_size / 1e9:.2f}", f"{seconds:.0f}", f"{peak:.0f}")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as place:
        main(Path(place))
