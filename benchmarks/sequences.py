"""Neighbouring frames, beside ffmpeg's temporal median: python benchmarks/sequences.py [FOLDER]

The folder holds short, clean clips as TIFF stacks. Without one, pans over the sample images serve.
"""

import sys
import tempfile
from pathlib import Path

import av
import clips
import numpy as np
import tifffile
from common import heading, large, row, seconds_and_megabytes, timed

from denoise_cli import add_noise, psnr, restore
from training.simulate.basics import Random, octets
from training.simulate.clips import some_dirt
from training.simulate.histories import compressed

SD = (576, 720)
BLOTCHES = {"noise": "blotches", "grain": False}


def tmedian(clip):
    """Of three frames. The filter drops the first and the last, so the clip is mirrored for it."""
    pictures = [
        av.VideoFrame.from_ndarray(f, "gbrp" if f.ndim == 3 else "gray") for f in (clip[1], *clip, clip[-2])
    ]
    graph = av.filter.Graph()
    source = graph.add_buffer(
        None, pictures[0].width, pictures[0].height, pictures[0].format, time_base=av.time_base
    )
    graph.link_nodes(source, graph.add("tmedian"), graph.add("buffersink")).configure()
    medians = []
    for number, picture in enumerate(pictures):
        picture.pts = number
        graph.vpush(picture)
        medians += [graph.vpull().to_ndarray()] if number >= 2 else []
    return np.array(medians)


def dirty(clip):
    kinds = [some_dirt(Random(seed)) for seed in range(6)]
    frames = [np.atleast_3d(frame).astype(float) for frame in clip]
    for add in kinds:
        frames = list(map(add, frames))
    return octets(np.array(frames)).reshape(clip.shape)


def smeared(clip):
    return np.reshape(
        [compressed(np.atleast_3d(f), quality=90) for f in clips.salted(clip, 0.05)], clip.shape
    )


def quality(cleans):
    damages = {
        "10% of pixels": (lambda clip: clips.salted(clip, 0.1), {}, {}),
        "50% of pixels": (lambda clip: clips.salted(clip, 0.5), {}, {}),
        "5%, then JPEG 90": (smeared, {}, {}),
        "Dirt": (dirty, {"noise": "dust", "grain": False}, BLOTCHES),
    }
    heading("Mean PSNR", "damage", "untreated", "tmedian", "each frame alone", "with its neighbours")
    for name, (damage, alone, together) in damages.items():
        table = []
        for clean in cleans:
            noisy = damage(clean)
            results = (
                noisy,
                tmedian(noisy),
                [restore(frame, **alone).image for frame in noisy],
                clips.restored(noisy, **together),
            )
            table.append([psnr(np.concatenate(clean), np.concatenate(result)) for result in results])
        row(name, *(f"{value:.1f}" for value in np.mean(table, axis=0)))
    moved = [
        [np.mean(abs(out - clean * 1.0) > 20) for out in (tmedian(clean), clips.restored(clean, **BLOTCHES))]
        for clean in cleans
    ]
    print(
        "\nSamples per million of the clean clips that move by over 20: tmedian, blotches",
        1e6 * np.mean(moved, axis=0),
    )


def pan(count, shape=SD):
    """To and fro over a large picture."""
    picture = large("coffee", SD[0] + 50, SD[1] + 100)
    return (
        picture[(at := abs(number % 100 - 50)) :, 2 * at :][: shape[0], : shape[1]] for number in range(count)
    )


def write(path, frames):
    with av.open(path, "w") as file:
        stream = None
        for frame in frames:
            stream = stream or file.add_stream("ffv1", 25, width=frame.shape[1], height=frame.shape[0])
            file.mux(stream.encode(av.VideoFrame.from_ndarray(np.ascontiguousarray(frame), "rgb24")))
        file.mux(stream.encode())
    return path


def speed(scratch, count=50):
    clean, stack = np.array(list(pan(count))), scratch / "in.tif"
    heading(
        f"{count} frames of 720x576, whole command",
        "noise",
        "frames a second, alone",
        "--temporal",
        "ratio of times",
    )
    for name, frames in (("grey", clean[..., 1]), ("RGB", clean)):
        for density in (0.01, 0.1, 0.5):
            tifffile.imwrite(stack, clips.salted(frames, density))
            times = [
                seconds_and_megabytes("restore", stack, "-q", *flags, repeats=2)[0]
                for flags in ([], ["--temporal"])
            ]
            row(
                f"{name}, {density:.0%}",
                *(f"{count / seconds:.0f}" for seconds in times),
                f"{times[1] / times[0]:.1f}",
            )
    tifffile.imwrite(stack, frames := dirty(clean))
    heading("The same with dirt", "method", "frames a second", "peak MB")
    for name, path in (("RGB TIFF", stack), ("4:2:0 FFV1", write(scratch / "in.mkv", frames))):
        seconds, peak = seconds_and_megabytes("restore", path, "-q", "--noise", "blotches")
        row(f"blotches, {name}", f"{count / seconds:.1f}", f"{peak:.0f}")
    row("tmedian, in memory", f"{count / timed(lambda: tmedian(frames))[0]:.0f}", "")


def memory(scratch):
    heading("A video of 360x288 with impulses, --noise auto,blotches", "frames", "seconds", "peak MB")
    for count in (100, 1000):
        frames = (add_noise(f, 0.02, whole_pixels=True, seed=n) for n, f in enumerate(pan(count, (288, 360))))
        cost = seconds_and_megabytes(
            "restore", write(scratch / "in.mkv", frames), "-q", "--noise", "auto,blotches"
        )
        row(count, *(f"{value:.0f}" for value in cost))


if __name__ == "__main__":
    found = [tifffile.imread(path) for folder in sys.argv[1:] for path in sorted(Path(folder).glob("*.tif"))]
    quality(found or [clips.pan(name, 7, shape=(160, 200)) for name in ("camera", "chelsea", "coffee")])
    with tempfile.TemporaryDirectory() as place:
        speed(Path(place))
        memory(Path(place))
