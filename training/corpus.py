"""A folder of clean pictures, with a subfolder for each field, and the part of it that no fit sees."""

import csv
import zlib
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np

from denoise_cli.files.formats import Reading
from denoise_cli.files.names import format_of_name
from denoise_cli.files.reader import ImageReader
from denoise_cli.runtime.arrays import Array
from training.real_defects import FOLDER, RealDefects

HELD_OUT_ONE_IN = 8
"""Sources, chosen by name. Holding out more would leave small fields unseen."""
FIELD_EVENNESS = 0.6
"""At 0 every picture is drawn equally often, and at 1 every field."""


class Picture(NamedTuple):
    field: str
    name: str
    pixels: Array
    """(height, width, 1 or 3)."""


def _sources(folder: Path) -> dict[str, str]:
    """From any sources.csv, whose columns `name` and `repo` say which pictures belong together."""
    sources: dict[str, str] = {}
    for table in sorted(folder.rglob("sources.csv")):
        with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            rows = csv.DictReader(file)
            if not {"name", "repo"} <= set(rows.fieldnames or ()):
                raise SystemExit(
                    f"{table}: it must be UTF-8, with commas, and have the columns name and repo"
                )
            sources |= {row["name"]: row["repo"] for row in rows if row["repo"]}
    return sources


def pictures_in(folder: Path, *, held_out: bool | None = None) -> list[Picture]:
    """Pictures of one source are held out together. None takes them all."""
    sources, found = _sources(folder), []
    for path in sorted(
        path for path in folder.rglob("*") if format_of_name(path) and path.parent != folder / FOLDER
    ):
        if held_out in (None, zlib.crc32(sources.get(path.stem, path.name).encode()) % HELD_OUT_ONE_IN == 0):
            with ImageReader(path, Reading()) as reader:
                pixels = next(iter(reader)).colour
            if pixels.shape[2] in (1, 3) and np.isfinite(pixels).all():
                found.append(Picture(path.parent.name, path.stem, pixels))
    if not found:
        raise SystemExit(f"{folder}: too few pictures")
    return found


class Pool:
    def __init__(self, pictures: list[Picture], real: RealDefects | None = None) -> None:
        self.real = real or RealDefects()
        sizes, self._pictures = Counter(picture.field for picture in pictures), pictures
        odds = np.array([sizes[picture.field] ** -FIELD_EVENNESS for picture in pictures])
        deep = odds * [picture.pixels.itemsize > 1 for picture in pictures]
        self._bounds = np.cumsum([odds, deep if deep.any() else odds], axis=1)

    def draw(self, random: np.random.Generator, deep: bool = False) -> Array:
        """If `deep`, one of over eight bits, if there is any."""
        bounds = self._bounds[int(deep)]
        return self._pictures[int(np.searchsorted(bounds, random.uniform(0, bounds[-1])))].pixels
