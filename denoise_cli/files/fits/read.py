"""Choosing a FITS file's images and streaming their planes. Scaled integers are worked on as they are
stored."""

import gzip
import math
from collections.abc import Callable, Iterable, Iterator
from fnmatch import fnmatchcase
from functools import cache, partial
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits

from denoise_cli.errors import DenoiseError
from denoise_cli.files.codec import Decoded, Source
from denoise_cli.files.fits.cards import lasting_cards
from denoise_cli.files.fits.units import Unit, retyped, units
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import GZIP
from denoise_cli.files.stacks import MOST_LISTED, NOT_SCIENCE
from denoise_cli.image.time_axis import TimeAxis
from denoise_cli.runtime.arrays import Array

SCIENCE = "SCI"
EMPTY_PRIMARY = fits.PrimaryHDU().header.tostring().encode()


class FitsDetails(NamedTuple):
    file: IO[bytes]
    """The input, unzipped."""
    unit: Unit
    zipped: bool
    cards: Callable[[], list[tuple[str, object]]]
    """Parsing them is slow, so it is done only if asked for, and once for all the planes."""

    def facts(self) -> Iterable[tuple[str, object]]:
        return self.cards()


def _is_image(unit: Unit) -> bool:
    return len(unit.shape) > 1 and all(unit.shape)


def _answers_to(unit: Unit, wanted: str) -> bool:
    """By name, by name and version as in SCI,2, by number, or by a pattern such as CCD*."""
    wanted, name = wanted.upper().replace(" ", ""), unit.name.replace(" ", "")
    return wanted in (name, _label(unit).replace(" ", ""), str(unit.number)) or fnmatchcase(name, wanted)


def _label(unit: Unit) -> str:
    return f"{unit.name},{unit.header.get('EXTVER', 1)}" if unit.name else str(unit.number)


def _is_science(unit: Unit) -> bool:
    kind = f"{unit.name} {unit.header.get('EXTTYPE', '')} {unit.header.get('HDUCLAS2', '')}"
    return not NOT_SCIENCE.search(kind.upper())


def _passed_over(images: list[Unit], chosen: list[Unit]) -> tuple[str, ...]:
    """Other chips of a mosaic camera are images of the same size."""
    taken = {unit.number for unit in chosen}
    others = [u for u in images if u.number not in taken and u.shape == chosen[0].shape and _is_science(u)]
    if not others or chosen[0].name == SCIENCE:
        return ()
    listed = ", ".join(unit.name or str(unit.number) for unit in others[:MOST_LISTED])
    return (
        f"only its first image was taken, and not {listed}{' and more' * (len(others) > MOST_LISTED)}; "
        "--dataset takes a name, a number or a pattern such as 'CCD*'",
    )


def _chosen(images: list[Unit], source: Source) -> list[Unit]:
    if source.dataset and (named := [unit for unit in images if _answers_to(unit, source.dataset)]):
        return named
    listed = ", ".join(unit.name or str(unit.number) for unit in images)
    if not images:
        raise DenoiseError("it holds no image")
    if source.dataset and source.insists:
        raise DenoiseError(f"it has no image extension {source.dataset}; it has {listed}")
    science = list(filter(_is_science, images))
    # A mask or a reference beside the input is whatever it is.
    if not science and source.insists:
        raise DenoiseError(f"it holds only variance or quality planes; name one with --dataset: {listed}")
    return [unit for unit in images if unit.name == SCIENCE] or (science or images)[:1]


def unpacked(file: IO[bytes], unit: Unit) -> Any:
    """A tile-compressed image as astropy has it, with its values as they are stored."""
    file.seek(unit.start)
    data = file.read(unit.end - unit.start).ljust(unit.end - unit.start, b"\0")
    return fits.HDUList.fromstring(EMPTY_PRIMARY + data, do_not_scale_image_data=True)[1]


def _planes(file: IO[bytes], unit: Unit) -> Iterator[Array]:
    *leading, height, width = unit.shape
    if unit.is_compressed:
        yield from unpacked(file, unit).data.reshape(-1, height, width).astype(unit.stored_type)
        return
    size = height * width * unit.stored_type.itemsize
    for number in range(math.prod(leading)):
        file.seek(unit.data_start + number * size)
        yield np.ndarray((height, width), unit.stored_type, file.read(size))


def _nodata(unit: Unit) -> float | None:
    """The standard marks an undefined sample with NaN, or among integers with BLANK."""
    if unit.stored_type.kind == "f":
        return math.nan
    blank = unit.header.get("BLANK", unit.header.get("ZBLANK"))
    shifted = unit.sample_type.kind != unit.stored_type.kind
    return blank + int(unit.header["BZERO"] if shifted else 0) if isinstance(blank, int) else None


def _is_scaled(unit: Unit) -> bool:
    scale = unit.header.get("BSCALE", 1), unit.header.get("BZERO", 0)
    return scale != (1, 0) and unit.sample_type.kind == unit.stored_type.kind


def _time_axis(unit: Unit) -> TimeAxis:
    names = [str(unit.header.get(f"CTYPE{axis}", "")).strip() for axis in range(len(unit.shape), 2, -1)]
    return TimeAxis.among(unit.shape[:-2], names)


def read(source: Source) -> Decoded:
    zipped = source.file.read(len(GZIP)) == GZIP

    def opened() -> Any:
        source.file.seek(0)
        return gzip.GzipFile(fileobj=_OwnPlace(source.file), mode="rb") if zipped else source.file

    file, found = opened(), []
    for unit in units(file):
        if _is_image(unit):
            source.check_size(unit.shape[-1], unit.shape[-2])
        found.append(unit)
    images = list(filter(_is_image, found))
    chosen = _chosen(images, source)

    def frames() -> Iterator[Frame]:
        # The writer copies from a stream of its own, since going back in a zipped one means starting over.
        for_the_writer = opened()
        for unit in chosen:
            details = FitsDetails(for_the_writer, unit, zipped, cache(partial(lasting_cards, unit)))
            for plane in _planes(file, unit):
                colour = retyped(plane, unit.sample_type)[..., None]
                yield Frame(colour, nodata=_nodata(unit), native=details)

    fits_only = ["header", *["other extensions"] * (len(found) > len(chosen) + (not found[0].size))]
    fits_only += ["scale (BSCALE and BZERO)"] * any(map(_is_scaled, chosen))
    length = sum(math.prod(unit.shape[:-2]) for unit in chosen)
    has_blanks = any("BLANK" in unit.header for unit in chosen)
    # A debayered cube may keep the card.
    patterns = (
        unit.header.get("BAYERPAT", found[0].header.get("BAYERPAT"))
        for unit in chosen
        if unit.shape[:-2] != (3,)
    )
    return Decoded(
        length,
        frames(),
        own_format_only=tuple(fits_only),
        doubts=() if source.dataset else _passed_over(images, chosen),
        has_gaps=has_blanks,
        is_mosaic=any(sorted(str(pattern).strip().upper()) == [*"BGGR"] for pattern in patterns),
        sensors=tuple(map(_label, chosen)) if len(chosen) > 1 else (),
        time=_time_axis(chosen[0]) if all(unit.shape == chosen[0].shape for unit in chosen) else TimeAxis(),
    )


class _OwnPlace:
    """Reads a shared file from a position of its own."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._place = file, 0

    def seek(self, place: int, /) -> int:
        self._place = place
        return place

    def read(self, size: int = -1, /) -> bytes:
        self._file.seek(self._place)
        data = self._file.read(size)
        self._place += len(data)
        return data
