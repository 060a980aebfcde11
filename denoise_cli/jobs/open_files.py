"""The open files of one job: its input, the images read beside it, and its outputs."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from denoise_cli.arrays import Array
from denoise_cli.errors import DenoiseError, FileError
from denoise_cli.files.atomic import AtomicFile
from denoise_cli.files.frame import Frame
from denoise_cli.files.palette import snap_to_kept_colours
from denoise_cli.files.reader import ImageReader
from denoise_cli.files.writer import ImageWriter
from denoise_cli.jobs.job import Item, Report
from denoise_cli.levels import Range, nominal_range, observed_range
from denoise_cli.metrics import require_same_shape

MASKS = ("mask", "truth")


class Step(NamedTuple):
    frame: Frame
    beside: dict[str, Array]
    """The matching frame of each image read beside the input."""


class OpenFiles(ExitStack):
    """Outputs are opened before any work, so that a bad one fails early, and appear only on `commit`."""

    def __init__(self, item: Item, max_pixels: int, threads: int) -> None:
        super().__init__()
        self.report = Report()
        with ExitStack() as opened:
            self.source = opened.enter_context(ImageReader(item.source, max_pixels))
            self.others = {
                key: opened.enter_context(ImageReader(path, max_pixels)) for key, path in item.reads.items()
            }
            self.images: dict[str, ImageWriter] = {}
            self.tables: dict[str, AtomicFile] = {}
            for key, (path, name) in item.writes.items():
                if name == "csv":
                    self.tables[key] = opened.enter_context(AtomicFile(path))
                else:
                    # A piped input's format is known only now.
                    name = name or ("tiff" if self.source.format == "tiff" else "png")
                    length = 1 if key == "preview" else self.source.length
                    writer = self.images[key] = ImageWriter(path, name, length, threads)
                    opened.enter_context(writer)
            self.push(opened.pop_all())
        if self.source.left_out and "output" in item.writes:
            self.report.warn(f"left out: {self.source.left_out}")

    def steps(self) -> Iterator[Step]:
        others = {key: self._frames_beside(key) for key in self.others}
        for frame in self.source:
            if "output" in self.images:
                self.report.warn(*self.images["output"].check(frame))
            yield Step(
                frame, {key: _fitted(key, self.others[key].path, next(others[key]), frame) for key in others}
            )

    def _frames_beside(self, key: str) -> Iterator[Frame]:
        reader = self.others[key]
        if reader.length == self.source.length:
            yield from reader
        elif reader.length == 1 and key in MASKS:
            yield from list(reader) * self.source.length
        else:
            raise FileError(
                reader.path, f"it has {reader.length} frames but the image has {self.source.length}"
            )

    def add_output(self, frame: Frame, colour: Array) -> Frame:
        """Write the frame with new values, and return it as it was stored."""
        writer = self.images["output"]
        if writer.format == "gif":
            colour = snap_to_kept_colours(colour, (colour != frame.colour).any(axis=2))
        stored = frame.with_colour(colour)
        writer.add(stored)
        return stored

    def add_mask(self, mask: Array) -> None:
        if writer := self.images.get("mask_out"):
            if mask.shape[2] not in (1, 3) and writer.format != "tiff":
                mask = np.asarray(mask.any(axis=2, keepdims=True))
            writer.add(Frame(mask * np.uint8(255)))

    def commit(self, *, leave_output: bool = False) -> Report:
        for writer in self.images.values():
            writer.finish()
        # The main output goes last: once it exists, --skip-existing may take the rest for granted.
        for key, output in sorted(
            {**self.tables, **self.images}.items(), key=lambda pair: pair[0] == "output"
        ):
            if not (leave_output and key == "output"):
                output.commit()
        return self.report


def _fitted(key: str, path: Path, other: Frame, frame: Frame) -> Array:
    ours, theirs = frame.colour, other.colour
    try:
        if key in MASKS:
            require_same_shape(ours.shape[:2], theirs.shape[:2], "mask")
            return theirs
        # Grey becomes three equal channels in formats that have no grey.
        if theirs.shape[:2] == ours.shape[:2] and (theirs.shape[2], ours.shape[2]) == (1, 3):
            theirs = theirs.repeat(3, axis=2)
        require_same_shape(ours.shape, theirs.shape, "reference")
    except DenoiseError as error:
        raise FileError(path, str(error)) from error
    if theirs.dtype != ours.dtype:
        raise FileError(path, f"the reference holds {theirs.dtype} samples but the image holds {ours.dtype}")
    return theirs if other.inverted == frame.inverted else Frame(theirs, inverted=True).upright().colour


def stack_range(reader: ImageReader) -> Range | None:
    """The nominal range of a whole stack, since one dark frame would suggest too low a bit depth."""
    if reader.length == 1:
        return None
    seen = []
    for frame in reader:
        if frame.colour.dtype.itemsize == 1:
            return None
        seen.append(observed_range(frame.colour))
    return nominal_range(Range(min(r.low for r in seen), max(r.high for r in seen)), frame.colour.dtype)
