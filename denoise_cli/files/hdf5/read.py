"""Streaming a dataset's frames. h5py is handed the open file."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any, NamedTuple

import h5py
import hdf5plugin  # noqa: F401  Importing it registers the filters that detectors use.
import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.formats import DEFAULT_MAX_PIXELS
from denoise_cli.files.frame import Frame
from denoise_cli.files.hdf5.choose import chosen, layout_of
from denoise_cli.files.hdf5.writers import require_no_writer
from denoise_cli.files.stacks import Layout, frame_of
from denoise_cli.image.time_axis import TimeAxis
from denoise_cli.runtime.arrays import Array, equal_to

LARGEST_SLAB = 1 << 28

Slab = tuple[int | slice, ...]


class Hdf5Details(NamedTuple):
    file: IO[bytes]
    dataset: str
    samples: Array
    """The frame as it was read."""

    def facts(self) -> Iterator[tuple[str, object]]:
        """All else stays where it is, in a copy of the file."""
        yield "dataset", self.dataset


def slabs(dataset: Any, layout: Layout) -> Iterator[Slab]:
    """Runs of frames that end where the chunks do, so that each chunk is coded once."""
    if not layout.leading:
        yield ()
        return
    axis = -1 if layout.frames_last else len(layout.leading) - 1
    depth = dataset.chunks[axis] if dataset.chunks else layout.length if layout.frames_last else 1
    depth = max(min(depth, LARGEST_SLAB // (math.prod(layout.frame) * dataset.dtype.itemsize)), 1)
    for outer in [np.s_[:, :]] if layout.frames_last else np.ndindex(layout.leading[:-1]):
        for start in range(0, layout.leading[-1], depth):
            yield (*outer, slice(start, min(start + depth, layout.leading[-1])))


def _nodata_values(dataset: Any) -> list[float]:
    """NetCDF's and CF's attributes, and the dataset's own fill value."""
    named = [np.ravel(dataset.attrs.get(name, ())) for name in ("_FillValue", "missing_value")]
    values = [value for part in named if part.dtype.kind in "uif" for value in part.tolist()]
    # Zero is HDF5's default, and NetCDF warns that its default for bytes is often a reading.
    if dataset.fillvalue != 0 and dataset.dtype.itemsize > 1:
        values.append(dataset.fillvalue.item())
    return list({repr(value): value for value in values}.values())


def _require_written(dataset: Any, max_pixels: int) -> None:
    """A few bytes can declare any number of frames, all of them empty."""
    if dataset.size > max_pixels:
        stored = dataset.id.get_storage_size() and dataset.size
        written = dataset.id.get_num_chunks() * math.prod(dataset.chunks) if dataset.chunks else stored
        if (empty := dataset.size - written) > max_pixels:
            raise DenoiseError(
                f"{empty:,} samples of {dataset.name} were never written; to go on, pass --max-pixels {empty}"
            )


def _axis_names(dataset: Any) -> list[str]:
    """Their labels, or the names of NetCDF's dimensions."""
    return [
        axis.label or (str(axis[0].name).rpartition("/")[2] if len(axis) else "") for axis in dataset.dims
    ]


def read(source: Source) -> Decoded:
    require_no_writer(source.file)
    file = source.cleanup.enter_context(h5py.File(source.file, "r", rdcc_nbytes=0))
    dataset = chosen(file, source)
    layout, nodata = layout_of(dataset), _nodata_values(dataset)
    source.check_size(layout.frame[1], layout.frame[0])
    _require_written(dataset, max(source.max_pixels, DEFAULT_MAX_PIXELS))

    def frames() -> Iterator[Frame]:
        for slab in slabs(dataset, layout):
            run = dataset[slab]
            for samples in np.moveaxis(run, -1, 0) if layout.frames_last else run.reshape(-1, *layout.frame):
                frame = frame_of(
                    samples, Hdf5Details(source.file, dataset.name, samples), source.alpha_channel
                )
                others = [equal_to(frame.colour, value) for value in nodata[1:]]
                invalid = np.any(others, axis=0) if others else None
                yield replace(frame, nodata=nodata[0], invalid=invalid) if nodata else frame

    is_alone = len(file) == 1 and str(dataset.name).count("/") == 1 and not dataset.attrs
    return Decoded(
        layout.length,
        frames(),
        own_format_only=("attributes and other datasets",) * (not is_alone),
        doubts=layout.doubts(source.alpha_channel),
        has_gaps=bool(nodata),
        time=TimeAxis.among(layout.leading, _axis_names(dataset) if len(layout.leading) > 1 else ()),
    )
