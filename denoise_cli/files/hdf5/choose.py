"""Which dataset of an HDF5 file is the image, and how its axes lie. No link to another file is followed."""

import posixpath
from contextlib import suppress
from typing import Any

import h5py

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import Source
from denoise_cli.files.stacks import MOST_LISTED, NOT_SCIENCE, Layout

SHORTEST_SIDE = 8
"""A narrower array is a table, unless it is asked for by name."""
MOST_LINKS = 16
VELOX_IMAGES = "/Data/Image/"


def layout_of(dataset: Any) -> Layout:
    """Velox, which writes electron microscopes' EMD files, puts the frames on the last axis."""
    if dataset.ndim == 3 and str(dataset.name).startswith(VELOX_IMAGES):
        version = _named(dataset.file, "Version")
        if isinstance(version, h5py.Dataset) and version.size == 1 and "Velox" in str(version[()]):
            return Layout(dataset.shape[2:], dataset.shape[:2], frames_last=True)
    return Layout.of(dataset.shape)


def _is_image(item: Any, shortest: int) -> bool:
    # h5py raises TypeError for a type that NumPy lacks, such as 24-bit integers.
    with suppress(TypeError):
        if isinstance(item, h5py.Dataset) and item.dtype.kind in "buif" and item.ndim > 1 and item.size:
            return min(layout_of(item).frame[:2]) >= shortest
    return False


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


def _contents(file: Any) -> tuple[list[Any], list[tuple[str, str]]]:
    """The image datasets, and each external link with its file. Names need not be UTF-8."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, about: links.append((name, about.type)), info=True)
    items = (file[name] for name, kind in links if kind == h5py.h5l.TYPE_HARD)
    images = {item.id: item for item in items if _is_image(item, SHORTEST_SIDE)}
    outside = [
        (name.decode(errors="replace"), file.id.links.get_val(name)[0].decode(errors="replace"))
        for name, kind in links
        if kind == h5py.h5l.TYPE_EXTERNAL
    ]
    return list(images.values()), outside


def _default(file: Any, source: Source) -> Any:
    images, outside = _contents(file)
    listed = ", ".join(f"{item.name} {item.shape}" for item in images[:MOST_LISTED])
    listed += f" and {len(images) - MOST_LISTED} more" * (len(images) > MOST_LISTED)
    if source.dataset and source.insists:
        raise DenoiseError(f"it has no image dataset {source.dataset}" + f"; it has {listed}" * bool(images))
    # A detector's master file links to its frames, and itself holds only their calibration.
    names = [str(item.name).rpartition("/")[2].upper() for item in images]
    is_calibration = all(NOT_SCIENCE.search(name) or "FLATFIELD" in name for name in names)
    if outside and is_calibration and (source.insists or not images):
        raise _elsewhere(outside[0][0], "an external link", outside[0][1])
    if len(images) > 1:
        raise DenoiseError(f"it has several image datasets; choose one with --dataset: {listed}")
    if not images:
        raise DenoiseError("it has no image dataset")
    return images[0]


def chosen(file: Any, source: Source) -> Any:
    named: Any = source.dataset and _named(file, source.dataset)
    dataset = named if _is_image(named, 1) else _default(file, source)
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
    return dataset
