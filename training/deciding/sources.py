"""A folder of clean pictures, with a subfolder for each field, and the part of it that no fit sees."""

import csv
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from denoise_cli.files.formats import Reading
from denoise_cli.files.names import format_of_name
from denoise_cli.files.reader import ImageReader
from denoise_cli.runtime.arrays import Array

HELD_OUT_ONE_IN = 8


class Picture(NamedTuple):
    field: str
    name: str
    pixels: Array
    """(height, width, 1 or 3)."""


def _sources(folder: Path) -> dict[str, str]:
    """From an optional sources.csv, whose columns `name` and `repo` say which pictures belong together."""
    if not (table := folder / "sources.csv").exists():
        return {}
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = csv.DictReader(file)
        if not {"name", "repo"} <= set(rows.fieldnames or ()):
            raise SystemExit(f"{table}: it must be UTF-8, with commas, and have the columns name and repo")
        return {row["name"]: row["repo"] for row in rows if row["repo"]}


def pictures_in(folder: Path, *, held_out: bool | None = None) -> list[Picture]:
    """Pictures of one source are held out together. None takes them all."""
    sources, found = _sources(folder), []
    for path in sorted(path for path in folder.rglob("*") if format_of_name(path)):
        source = sources.get(path.stem, path.name)
        if held_out in (None, zlib.crc32(source.encode()) % HELD_OUT_ONE_IN == 0):
            with ImageReader(path, Reading()) as reader:
                pixels = next(iter(reader)).colour
            if pixels.shape[2] in (1, 3) and np.isfinite(pixels).all():
                found.append(Picture(path.parent.name, path.stem, pixels))
    if not found:
        raise SystemExit(f"{folder}: too few pictures")
    return found


def crop(pixels: Array, shape: tuple[int, int], random: Generator) -> Array:
    """From anywhere, turned any way, and mirrored to size if the picture is too small."""
    pixels = np.rot90(pixels, int(random.integers(4)))[:: random.choice([1, -1])]
    top, left = (
        random.integers(max(has - wants, 0) + 1) for has, wants in zip(pixels.shape, shape, strict=False)
    )
    part = pixels[top : top + shape[0], left : left + shape[1]]
    return np.pad(part, ((0, shape[0] - part.shape[0]), (0, shape[1] - part.shape[1]), (0, 0)), "symmetric")


class Pool:
    """A field of many pictures is drawn from more often, but not in proportion."""

    def __init__(self, pictures: list[Picture]) -> None:
        sizes = Counter(picture.field for picture in pictures)
        self._pictures = pictures
        self._bounds = np.cumsum([sizes[picture.field] ** -0.6 for picture in pictures])

    def draw(self, random: Generator) -> Array:
        return self._pictures[int(np.searchsorted(self._bounds, random.uniform(0, self._bounds[-1])))].pixels
