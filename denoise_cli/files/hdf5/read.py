"""Choosing a dataset and streaming its frames. h5py is handed the open file, and no link to another is
followed."""

import math
import posixpath
from collections.abc import Iterator
from typing import IO, Any, NamedTuple

import h5py
import hdf5plugin  # noqa: F401  Importing it registers the filters that detectors use.
import numpy as np

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.frame import Frame
from denoise_cli.files.stacks import Layout, frame_of

SHORTEST_SIDE = 8
"""A narrower array is a table, unless it is asked for by name."""
LARGEST_SLAB = 1 << 28
MOST_LINKS, MOST_LISTED = 16, 12


class Hdf5Details(NamedTuple):
    file: IO[bytes]
    dataset: str


def slabs(dataset: Any, layout: Layout) -> Iterator[tuple[int | slice, ...]]:
    """Runs of frames that end where the chunks do, so that each chunk is coded once."""
    if not layout.leading:
        yield ()
        return
    depth = dataset.chunks[len(layout.leading) - 1] if dataset.chunks else 1
    depth = max(min(depth, LARGEST_SLAB // (math.prod(layout.frame) * dataset.dtype.itemsize)), 1)
    for outer in np.ndindex(layout.leading[:-1]):
        for start in range(0, layout.leading[-1], depth):
            yield (*outer, slice(start, min(start + depth, layout.leading[-1])))


def _is_image(item: Any, shortest: int) -> bool:
    if not isinstance(item, h5py.Dataset) or item.dtype.kind not in "buif" or item.ndim < 2 or not item.size:
        return False
    return min(Layout.of(item.shape).frame[:2]) >= shortest


def _elsewhere(name: str, what: str, other: object) -> DenoiseError:
    return DenoiseError(f"{name} is {what}, so its samples are in {other}; run on that file instead")


def _named(file: Any, name: str, links_left: int = MOST_LINKS) -> Any:
    """Step by step, since h5py would follow an external link on the way."""
    item = file
    for step in filter(None, name.split("/")):
        link = item.get(step, getlink=True) if isinstance(item, h5py.Group) and links_left else None
        if isinstance(link, h5py.ExternalLink):
            raise _elsewhere(name, "behind an external link", link.filename)
        if isinstance(link, h5py.SoftLink):
            item = _named(file, posixpath.join(item.name, link.path), links_left - 1)
        else:
            item = None if link is None else item[step]
    return item


def _chosen(file: Any, source: Source) -> Any:
    if source.dataset and _is_image(item := _named(file, source.dataset), 1):
        return item
    images, outside = dict[Any, Any](), list[tuple[str, str]]()

    def note(name: str, link: object) -> None:
        if isinstance(link, h5py.ExternalLink):
            outside.append((name, link.filename))
        elif isinstance(link, h5py.HardLink) and _is_image(item := file[name], SHORTEST_SIDE):
            images.setdefault(item.id, item)

    file.visititems_links(note)
    listed = ", ".join(f"{item.name} {item.shape}" for item in list(images.values())[:MOST_LISTED])
    listed += f" and {len(images) - MOST_LISTED} more" * (len(images) > MOST_LISTED)
    if source.dataset and source.insists:
        raise DenoiseError(f"it has no image dataset {source.dataset}" + f"; it has {listed}" * bool(images))
    if len(images) > 1:
        raise DenoiseError(f"it has several image datasets; choose one with --dataset: {listed}")
    if not images:
        raise (
            _elsewhere(outside[0][0], "an external link", outside[0][1])
            if outside
            else DenoiseError("it has no image dataset")
        )
    return images.popitem()[1]


def read(source: Source) -> Decoded:
    file = source.cleanup.enter_context(h5py.File(source.file, "r", rdcc_nbytes=0))
    dataset = _chosen(file, source)
    if dataset.is_virtual:
        others = sorted(
            {
                part.file_name if part.file_name != "." else part.dset_name
                for part in dataset.virtual_sources()
            }
        )
        raise _elsewhere(dataset.name, "a virtual dataset", ", ".join(others[:MOST_LISTED]))
    if dataset.external:
        raise _elsewhere(dataset.name, "stored externally", dataset.external[0][0])
    layout, details = Layout.of(dataset.shape), Hdf5Details(source.file, dataset.name)
    source.check_size(layout.frame[1], layout.frame[0])
    fill = np.ravel(dataset.attrs.get("_FillValue", ()))
    nodata = fill[0].item() if fill.size == 1 and fill.dtype.kind in "uif" else None

    def frames() -> Iterator[Frame]:
        for slab in slabs(dataset, layout):
            for samples in dataset[slab].reshape(-1, *layout.frame):
                yield frame_of(samples, details, nodata)

    more = ("attributes and other datasets",) * (
        len(file) > 1 or dataset.name.count("/") > 1 or len(dataset.attrs) > 0
    )
    return Decoded(layout.length, frames(), own_format_only=more, has_gaps=nodata is not None)
