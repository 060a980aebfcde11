"""What a format's reader is given and returns, and what its writer is given and does."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import IO, NamedTuple, Protocol

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files.frame import Frame
from denoise_cli.files.names import Run
from denoise_cli.image.time_axis import TimeAxis
from denoise_cli.runtime.arrays import Array

UNKNOWN_LENGTH = 1 << 40
HARMLESS_PIXELS = 1 << 24
"""A claim of up to this many costs little memory, even if it is false."""


class Source(NamedTuple):
    file: IO[bytes]
    path: Path
    """For its name alone: readers open nothing."""
    cleanup: ExitStack
    """Takes whatever must be closed before the file is."""
    max_pixels: int
    dataset: str | None
    insists: bool
    alpha_channel: bool | None
    infrared: bool
    picture: tuple[int, ...] | None

    def check_size(self, width: int, height: int, channels: int = 1) -> None:
        if min(width, height, channels) < 1:
            raise DenoiseError("the image has no pixels")
        # A pixel of many channels counts as several.
        if (pixels := width * height * -(-channels // 4)) > self.max_pixels:
            limit = f"the limit of {self.max_pixels:,} pixels"
            raise DenoiseError(f"{width}x{height} is over {limit}; pass --max-pixels {pixels}")

    def check_claim(self, width: int, height: int, most_pixels: int) -> None:
        """For decoders that would make up what the file lacks. Its data can code `most_pixels` at most."""
        self.check_size(width, height)
        if width * height > max(most_pixels, HARMLESS_PIXELS):
            raise ValueError(f"it claims {width}x{height} pixels, but holds far fewer")

    def rest_from(self, offset: int) -> bytes:
        """What follows the image, unless it is mere padding."""
        self.file.seek(offset)
        rest = self.file.read()
        return rest if rest.strip(b"\0\xff\r\n\t ") else b""


class Decoded(NamedTuple):
    """An opened file. Frames are decoded as they are asked for."""

    length: int
    """For a video it is an estimate, and UNKNOWN_LENGTH if it comes through a pipe."""
    frames: Iterator[Frame]
    left_out: tuple[str, ...] = ()
    """What the file holds that no output will."""
    own_format_only: tuple[str, ...] = ()
    """What only an output of the same format will hold."""
    trailer: bytes = b""
    """Data after the image's end. It follows an output of the same format too."""
    doubts: tuple[str, ...] = ()
    has_gaps: bool = False
    """Whether it declares that some samples hold no reading."""
    is_mosaic: bool = False
    """Whether it declares a Bayer pattern."""
    sensors: tuple[str, ...] = ()
    """If its frames may come from several sensors: the `--dataset` for each."""
    pictures: tuple[tuple[int, ...], ...] = ()
    """For a document: the keys by which `Reading.picture` finds each image at once."""
    time: TimeAxis = TimeAxis()


class Destination(NamedTuple):
    file: IO[bytes]
    path: Path
    length: int
    jobs: int | None
    run: Run
    cleanup: ExitStack
    format: str = ""


class Encoder(Protocol):
    def add(self, frame: Frame) -> Array | None:
        """A lossy format that keeps some pixels exactly returns a (height, width) mask of the others."""

    def finish(self) -> list[Notice]: ...
