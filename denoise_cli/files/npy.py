"""NumPy's .npy, a frame at a time. Nothing is ever unpickled."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib import format as npy

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files.codec import Decoded, Destination, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.stacks import Layout, frame_of, samples_of
from denoise_cli.image.time_axis import TimeAxis


class NpyDetails(NamedTuple):
    layout: Layout
    dtype: np.dtype[np.generic]

    def facts(self) -> Iterator[tuple[str, object]]:
        yield from (("shape", self.layout.shape), ("type", self.dtype.str))


def read(source: Source) -> Decoded:
    file = source.file
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, by_columns, dtype = read_header(file)
    if dtype.kind not in "buif" or len(shape) < 2 or not math.prod(shape):
        raise DenoiseError(f"it holds no image, but {dtype} of shape {shape}")
    layout, start = Layout.of(shape), file.tell()
    source.check_size(layout.frame[1], layout.frame[0])
    size = math.prod(layout.frame) * dtype.itemsize
    if file.seek(0, 2) < start + size * layout.length:
        raise ValueError("it is cut short")

    def frames() -> Iterator[Frame]:
        file.seek(start)
        whole = np.ndarray(shape, dtype, file.read(size * layout.length), order="F") if by_columns else None
        for number, place in enumerate(np.ndindex(layout.leading)):
            file.seek(start + number * size)
            samples = np.ndarray(layout.frame, dtype, file.read(size)) if whole is None else whole[place]
            yield frame_of(samples, NpyDetails(layout, dtype), source.alpha_channel)

    return Decoded(
        layout.length,
        frames(),
        trailer=source.rest_from(start + size * layout.length),
        doubts=layout.doubts(source.alpha_channel),
        time=TimeAxis.among(layout.leading),
    )


class NpyEncoder:
    def __init__(self, to: Destination) -> None:
        self._to = to
        self._details: NpyDetails | None = None

    def add(self, frame: Frame) -> None:
        frame = frame.upright().with_key_as_alpha()
        if self._details is None:
            own = frame.native if isinstance(frame.native, NpyDetails) else None
            self._details = layout, dtype = own or NpyDetails(
                Layout.for_frames(frame, self._to.length), frame.colour.dtype
            )
            npy.write_array_header_1_0(
                self._to.file, {"descr": dtype.str, "fortran_order": False, "shape": layout.shape}
            )
        self._to.file.write(samples_of(frame, *self._details).data)

    def finish(self) -> list[Notice]:
        return []
