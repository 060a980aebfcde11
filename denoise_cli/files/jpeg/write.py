"""Writing JPEG: as a patched copy of a JPEG, or else afresh with Pillow."""

import numpy as np

from denoise_cli.errors import Kind, Notice
from denoise_cli.files import pillow
from denoise_cli.files.codec import Destination
from denoise_cli.files.frame import Frame, Metadata
from denoise_cli.files.jpeg.patch import patch
from denoise_cli.files.jpeg.read import JpegDetails
from denoise_cli.files.jpeg.scans import Coefficients
from denoise_cli.files.jpeg.segments import END, HUFFMAN_FRAMES, JFIF, joined, segments_of
from denoise_cli.kernels import compiled
from denoise_cli.runtime.arrays import Array

SETTINGS = {"quality": 95, "subsampling": 0}
REENCODED = "JPEG output changes every pixel, not only the noisy ones; .png keeps them"
PATCHED = (
    "the JPEG blocks with changes were coded again, {} of the picture; .png changes only the noisy pixels"
)
COARSE_STEP = 64
"""The mean of a table of about quality 45. A finer one misses only changes that are lost in its own error."""
MOST_MISSED = 0.6
"""A change is spoiled if a coarse table misses it by this share of its size."""
UNSEEN_ERROR = 2.0
"""In levels. A smaller error spoils nothing."""
PLAIN_ERROR, NEARLY_ALL = 4.0, 0.9
"""This error is too much if that share of the picture changes anyway, since little is then kept."""


class CannotPatch(Exception):
    """Says why."""


def patched(old: JpegDetails, new: Array) -> tuple[bytes, Array]:
    """The picture's bytes, and the (height, width) pixels that may now decode differently."""
    old.file.seek(0)
    found = list(segments_of(data := old.file.read()))
    segments = [segment for _, segment in found]
    if np.array_equal(old.pixels, new) and segments[-1] == END:
        return data[: found[-1][0] + len(END)], np.zeros(new.shape[:2], bool)
    if not (native := compiled()):
        raise CannotPatch("its blocks can be kept only with the compiled kernels")
    if old.lacks_scans or not any(segment[1] in HUFFMAN_FRAMES for segment in segments):
        raise CannotPatch("it is incomplete" if old.lacks_scans else "it has an unusual coding")
    try:
        file = Coefficients(data, native)
    except (ValueError, LookupError):
        raise CannotPatch("its coded data is irregular") from None
    reached, change, error = patch(file, segments, old.pixels, new)
    is_missed = file.steps[0].mean() > COARSE_STEP and error > max(MOST_MISSED * change, UNSEEN_ERROR)
    if is_missed or (error > PLAIN_ERROR and reached.mean() > NEARLY_ALL):
        raise CannotPatch("its own quality is too low to hold the changes")
    return joined(list(file.parts()), old.list_to_end), reached


def _afresh(frame: Frame) -> bytes:
    image, old = pillow.image_of(frame.as_shown()), frame.native
    if not isinstance(old, JpegDetails):
        return pillow.encoded(image, "JPEG", frame.metadata, **SETTINGS)
    bare = pillow.encoded(image, "JPEG", Metadata(), **SETTINGS)
    coded = bare[next(start for start, segment in segments_of(bare) if segment[1] != JFIF) :]
    return joined([*old.notes, coded], old.list_to_end)


class JpegEncoder:
    def __init__(self, to: Destination) -> None:
        self._file, self._warning = to.file, REENCODED

    def add(self, frame: Frame) -> Array | None:
        if isinstance(frame.native, JpegDetails) and frame.native.pixels.shape == frame.colour.shape:
            try:
                data, reached = patched(frame.native, frame.colour)
            except CannotPatch as reason:
                self._warning = f"{reason}, so {REENCODED}"
            else:
                share = np.count_nonzero(reached) / reached.size
                self._warning = (
                    PATCHED.format(f"{share:.1%}" if share >= 1e-3 else "under 0.1%") if share else ""
                )
                self._file.write(data)
                return reached
        self._file.write(_afresh(frame))
        return None

    def finish(self) -> list[Notice]:
        return [Notice(Kind.OUTPUT, self._warning)] * bool(self._warning)
