"""The open files of one job: its input, the images read beside it, and its outputs."""

import time
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from itertools import repeat
from pathlib import Path
from typing import NamedTuple

import numpy as np

from denoise_cli.errors import DenoiseError, FileError, Kind, Notice
from denoise_cli.files.atomic import AtomicFile, blamed_on
from denoise_cli.files.formats import FORMATS, VIDEOS, WIDEST_FORMAT, Reading
from denoise_cli.files.frame import Frame
from denoise_cli.files.reader import ImageReader
from denoise_cli.files.storable import storable
from denoise_cli.files.writer import ImageWriter
from denoise_cli.image.levels import Range, nominal_range, observed_range, type_range
from denoise_cli.image.metrics import require_same_shape
from denoise_cli.image.planes import is_grey
from denoise_cli.jobs.job import Item, Report
from denoise_cli.options import flag_name
from denoise_cli.runtime.arrays import Array

MASKS = ("mask", "truth")


class Step(NamedTuple):
    frame: Frame
    beside: dict[str, Array]
    """The matching frame of each image read beside the input."""
    is_chroma: bool = False


class OpenFiles(ExitStack):
    """Outputs are opened before any work, so that a bad one fails early, and appear only on `commit`."""

    def __init__(
        self,
        item: Item,
        reading: Reading,
        threads: int,
        frames_out: int | None = None,
        *,
        passes_on: bool = False,
    ) -> None:
        """With `passes_on`, a document that has no image to repair is copied, if the output can be one."""
        super().__init__()
        if passes_on and (asked := item.writes["output"].format):
            passes_on = FORMATS[asked].is_document
        self.report, self.began = Report(), time.perf_counter()
        with ExitStack() as opened:
            self.source = opened.enter_context(
                ImageReader(item.source, reading._replace(picture=item.picture), may_be_empty=passes_on)
            )
            self.others = {
                key: opened.enter_context(ImageReader(path, reading._replace(insists=False)))
                for key, path in item.reads.items()
            }
            self.images: dict[str, ImageWriter] = {}
            self.plain: dict[str, AtomicFile] = {}
            """The outputs that no encoder of images writes."""
            for key, (path, name) in item.writes.items():
                if not self.source.length:
                    if key == "output":
                        self.plain[key] = opened.enter_context(AtomicFile(path))
                        with blamed_on(path, "write"):
                            self.source.copy_to(self.plain[key].file)
                elif name == "csv":
                    self.plain[key] = opened.enter_context(AtomicFile(path))
                else:
                    # A piped input's format is known only now.
                    name = name or (
                        WIDEST_FORMAT
                        if self.source.is_video and key != "output"
                        else self.source.natural_output
                    )
                    _require_same_kind(path, name, key, self.source)
                    if FORMATS[name].is_document and (key != "output" or name != self.source.format):
                        raise FileError(
                            path, f"{name.upper()} is written only from {name.upper()}; use .png or .tif"
                        )
                    length = 1 if key == "preview" else frames_out or self.source.length
                    replaces = (reading, self.source.about) if item.run.in_place and key == "output" else None
                    writer = self.images[key] = ImageWriter(path, name, length, threads, item.run, replaces)
                    opened.enter_context(writer)
            self.push(opened.pop_all())
        self._in_place, self._before_replacing = item.run.in_place, item.before_replacing
        self.report.warn(*(Notice(Kind.INPUT, text) for text in self.source.about.doubts))
        used = {
            key for reader in (self.source, *self.others.values()) for key in FORMATS[reader.format].reads
        }
        for key in ("dataset", "alpha_channel"):
            if getattr(reading, key) is not None and key not in used:
                self.report.warn(Notice(Kind.INPUT, f"{flag_name(key)} has no effect on this format"))
        if item.run.crf and not any(
            w.format in VIDEOS and not FORMATS[w.format].flows for w in self.images.values()
        ):
            self.report.warn(Notice(Kind.INPUT, "--crf has no effect on this format"))
        if "output" in self.images:
            self.report.warn(*(Notice(Kind.LOSS, text) for text in self._losses()))

    def _losses(self) -> Iterator[str]:
        about, name = self.source.about, self.images["output"].format
        if about.left_out:
            yield f"left out: {'; '.join(about.left_out)}"
        unplaced = [
            *about.own_format_only,
            *[f"{len(about.trailer):,} bytes of trailing data"] * bool(about.trailer),
        ]
        if unplaced and name != self.source.format:
            own = self.source.format.upper()
            yield f"left out of the {name.upper()}: its {', '.join(unplaced)}; {own} output keeps that"

    def steps(self) -> Iterator[Step]:
        others = {key: self._frames_beside(key) for key in self.others if key != "infrared"}
        planes = (frame for frame in self.others.get("infrared", ()) if not frame.is_thumbnail)
        for frame in self.source:
            if "output" in self.images:
                self.report.warn(*self.images["output"].check(frame, self.source.format))
            beside = {key: _fitted(key, self.others[key].path, next(others[key]), frame) for key in others}
            if "infrared" in self.others and not frame.is_thumbnail:
                beside["infrared"] = _infrared_plane(self.others["infrared"].path, next(planes, None), frame)
            yield Step(frame, beside)

    def _frames_beside(self, key: str) -> Iterator[Frame]:
        reader = self.others[key]
        if reader.length == 1 and key in MASKS:
            yield from repeat(*reader)
        elif reader.length == self.source.length or reader.is_video or self.source.is_video:
            yield from reader
            raise FileError(reader.path, "it has fewer frames than the video")
        else:
            raise FileError(
                reader.path, f"it has {reader.length} frames but the image has {self.source.length}"
            )

    def keeps_to_palette(self, frame: Frame, *, may_outgrow: bool = False) -> bool:
        """Whether the output's new colours must be ones that the frame has. Then pixels change as a whole."""
        holds = self.images["output"].holds
        is_document = FORMATS[self.images["output"].format].is_document
        may_outgrow &= self.source.length == 1 and not (self._in_place or is_document)
        return not holds.true_colour or (frame.indices is not None and holds.palette and not may_outgrow)

    def add_output(
        self, frame: Frame, colour: Array, mask: Array, reserved: Collection[float] = (), *, to_palette: bool
    ) -> Array:
        """Write the frame with new values under the mask, and return the values as they were stored."""
        stored = storable(frame, colour, mask, reserved, to_palette=to_palette)
        self.images["output"].add(stored)
        return stored.colour

    def add_mask(self, mask: Array) -> None:
        if writer := self.images.get("mask_out"):
            if mask.shape[2] not in (1, 3) and writer.holds.types is not None:
                mask = np.asarray(mask.any(axis=2, keepdims=True))
            writer.add(Frame(mask * np.uint8(255)))

    def commit(self, *, changed: bool = True) -> Report:
        """In place, a file is rewritten only if a sample has `changed`, and only if that loses nothing."""
        report = self.report
        for key, writer in self.images.items():
            carries_on = key == "output" and writer.format == self.source.format
            report.warn(*writer.finish(self.source.about.trailer if carries_on else b""))
        outputs = {**self.plain, **self.images}
        if self._in_place and not changed:
            del outputs["output"]
            report.written = False
            report.warnings = [
                notice for notice in report.warnings if notice.kind not in (Kind.LOSS, Kind.OUTPUT)
            ]
        elif self._in_place and (
            losses := [notice.text for notice in report.warnings if notice.kind is Kind.LOSS]
        ):
            raise DenoiseError(
                f"not replaced, since the new file would hold less ({'; '.join(losses)}); use -o"
            )
        # All are checked first, so that a refusal leaves no side file either.
        for key in outputs.keys() & self.images.keys():
            self.images[key].verify()
        # Windows cannot replace a file that is open.
        for reader in (self.source, *self.others.values()):
            reader.close()
        if self._before_replacing and report.written:
            self._before_replacing(report)
        # The main output goes last: once it exists, --skip-existing may take the rest for granted.
        for key in sorted(outputs, key=lambda key: key == "output"):
            report.warn(*outputs[key].commit())
        return report


def _require_same_kind(path: Path, name: str, key: str, source: ImageReader) -> None:
    """A video's planes and streams have no place in an image, and its length is known only at its end."""
    if FORMATS[name].is_video and not (source.is_video and key == "output"):
        raise FileError(path, f"{name.upper()} is written only as the result of a video; use .tif")
    if source.is_video and key == "output" and not FORMATS[name].is_video:
        raise FileError(path, f"a video is written only as a video; use .{source.format} or .mkv")
    if source.is_video and key == "mask_out" and name != WIDEST_FORMAT:
        raise FileError(path, "the mask of a video is written only as TIFF; use .tif")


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


def _infrared_plane(path: Path, other: Frame | None, frame: Frame) -> Array:
    """A picture of the plane, or a whole scan that has one."""
    if other is None:
        raise FileError(path, "it has fewer frames than the image")
    try:
        require_same_shape(frame.colour.shape[:2], other.colour.shape[:2], "infrared plane")
    except DenoiseError as error:
        raise FileError(path, str(error)) from error
    own = other.possible_infrared
    is_scan = own is not None and other.colour.shape[2] > 1 and not is_grey(other.colour)
    return own if own is not None and is_scan else other.upright().colour[..., :1]


def stack_range(reader: ImageReader) -> Range | None:
    """The nominal range of a whole file, since one dark frame or a nodata value would suggest another."""
    if reader.is_video:
        frame = next(iter(reader.preview()[0]))
        return Range(0, frame.ceiling or type_range(frame.colour.dtype).high)
    if reader.length == 1 and not reader.about.has_gaps:
        return None
    seen = []
    for frame in reader:
        if frame.colour.dtype.itemsize == 1:
            return None
        if frame.protected is not None and frame.protected.all():
            continue
        seen.append(observed_range(frame.colour, None if frame.protected is None else ~frame.protected))
    if not seen:
        return None
    return nominal_range(Range(min(r.low for r in seen), max(r.high for r in seen)), frame.colour.dtype)
