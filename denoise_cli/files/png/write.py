"""Writing PNG and APNG. No library writes every depth and keeps every chunk, so it is done here."""

import struct
import zlib
from collections.abc import Iterator

import numpy as np

from denoise_cli.errors import DenoiseError, Notice
from denoise_cli.files.codec import Destination
from denoise_cli.files.frame import Frame, row_bytes, shrink
from denoise_cli.files.palette import as_rgb, index_colours
from denoise_cli.files.png import chunks as png
from denoise_cli.files.png.chunks import Chunk
from denoise_cli.runtime.arrays import Array
from denoise_cli.runtime.threads import ordered_map

COLOUR_TYPES = {1: png.GREY, 2: png.GREY_ALPHA, 3: png.RGB, 4: png.RGBA}
LOW_DEPTHS = {1: 1, 3: 2, 15: 4}
MOST_TICKS = 2**16 - 1
BAND_BYTES = 1 << 19
COMPRESSION_LEVEL = 6


class PngEncoder:
    def __init__(self, to: Destination) -> None:
        self._file, self._length, self._jobs = to.file, to.length, to.jobs
        self._header, self._after, self._hidden_first = b"", list[Chunk](), False
        self._frames = self._sequence = 0

    def add(self, frame: Frame) -> None:
        frame = frame.as_shown()
        # An animation has one palette for all its frames, so only its own will do.
        may_index = self._length == 1 or isinstance(frame.native, png.PngDetails)
        samples, colour_type, depth, palette = _stored_form(frame, may_index)
        height, width, _ = samples.shape
        header = png.HEADER.pack(width, height, depth, colour_type, 0, 0, 0)
        if not self._frames:
            self._begin(frame, header, colour_type, depth, palette)
        elif header != self._header:
            raise DenoiseError("PNG cannot hold frames of different sizes or types; use .tif")
        if self._length > 1 and (self._frames or not self._hidden_first):
            ticks = _as_ticks(frame.delay)
            self._write(
                Chunk(b"fcTL", png.FRAME_CONTROL.pack(self._next(), width, height, 0, 0, *ticks, 0, 0))
            )
        for data in _compressed(samples, depth, colour_type != png.PALETTE and depth >= 8, self._jobs):
            self._write(
                Chunk(b"fdAT", self._next().to_bytes(4) + data) if self._frames else Chunk(b"IDAT", data)
            )
        self._frames += 1

    def finish(self) -> list[Notice]:
        self._write(*self._after, Chunk(b"IEND", b""))
        return []

    def _next(self) -> int:
        self._sequence += 1
        return self._sequence - 1

    def _write(self, *chunks: Chunk) -> None:
        for chunk in chunks:
            self._file.write(chunk.encoded())

    def _begin(
        self, frame: Frame, header: bytes, colour_type: int, depth: int, palette: Array | None
    ) -> None:
        tables = _tables(frame, depth, palette)
        if isinstance(old := frame.native, png.PngDetails):
            before, self._after = (
                _carried(part, old, colour_type, tables) for part in (old.before, old.after)
            )
            self._hidden_first = old.hidden_first
        else:
            before = png.chunks_of(frame.metadata)
        if self._length > 1:
            before.append(
                Chunk(b"acTL", struct.pack(">II", self._length - self._hidden_first, frame.metadata.plays))
            )
        self._header = header
        self._file.write(png.SIGNATURE)
        in_order = sorted(
            tables + before, key=lambda chunk: (chunk.kind not in png.BEFORE_PALETTE, chunk.kind != b"PLTE")
        )
        self._write(Chunk(b"IHDR", header), *in_order)


def _as_ticks(milliseconds: float) -> tuple[int, int]:
    """A delay as ticks and ticks per second. A thirtieth of a second stays exact."""
    if milliseconds == int(milliseconds) <= MOST_TICKS:
        return int(milliseconds), 1000
    from fractions import Fraction

    seconds = min(Fraction(milliseconds) / 1000, Fraction(MOST_TICKS))
    # The larger of the two numbers is the one to limit.
    if seconds < 1:
        return seconds.limit_denominator(MOST_TICKS).as_integer_ratio()
    per_second, ticks = (1 / seconds).limit_denominator(MOST_TICKS).as_integer_ratio()
    return ticks, per_second


def _stored_form(frame: Frame, may_index: bool) -> tuple[Array, int, int, Array | None]:
    """Samples, colour type, depth and palette."""
    pixels = frame.pixels
    if may_index and frame.palette is not None and pixels.dtype == np.uint8:
        least = frame.native.depth if isinstance(frame.native, png.PngDetails) else 8
        for depth in (depth for depth in (1, 2, 4, 8) if depth >= least):
            if indexed := index_colours(frame, 2**depth, pixels):
                return indexed[0][..., None], png.PALETTE, depth, as_rgb(indexed[1])
    if frame.top and frame.top in LOW_DEPTHS and pixels.shape[2] == 1:
        return shrink(pixels, frame.top), png.GREY, LOW_DEPTHS[frame.top], None
    if frame.metadata.icc and frame.metadata.icc[16:20] == b"RGB " and frame.palette is not None:
        # A palette of greys with an RGB profile: PNG allows that profile only on colour.
        pixels = as_rgb(pixels.reshape(-1, pixels.shape[2])).reshape(*pixels.shape[:2], -1)
    return pixels, COLOUR_TYPES[pixels.shape[2]], 8 * pixels.dtype.itemsize, None


def _tables(frame: Frame, depth: int, palette: Array | None) -> list[Chunk]:
    if palette is not None:
        opacity = [Chunk(b"tRNS", palette[:, 3].tobytes())] if palette.shape[1] == 4 else []
        return [Chunk(b"PLTE", palette[:, :3].tobytes()), *opacity]
    if frame.key is None:
        return []
    stored = [value // max(255 // (2**depth - 1), 1) for value in frame.key]
    return [Chunk(b"tRNS", struct.pack(f">{len(stored)}H", *stored))]


def _carried(chunks: list[Chunk], old: png.PngDetails, colour_type: int, tables: list[Chunk]) -> list[Chunk]:
    """The input's chunks that still hold."""
    kept = [chunk for chunk in chunks if chunk.may_be_copied]
    stale = set() if colour_type == old.colour_type else set(png.TIED_TO_COLOUR_TYPE)
    if colour_type == png.PALETTE:
        stale |= {b"PLTE"} if tables[0] in old.before else {b"PLTE", b"hIST"}
    return [chunk for chunk in kept if chunk.kind not in stale]


def _compressed(samples: Array, depth: int, predict: bool, jobs: int | None) -> Iterator[bytes]:
    """One zlib stream, from bands that are filtered and deflated on separate threads."""
    height, pixel_bytes = len(samples), samples.shape[2] * samples.dtype.itemsize
    step = max(BAND_BYTES // (samples.shape[1] * pixel_bytes), 1)

    def deflate(top: int) -> tuple[Array, bytes]:
        rows = row_bytes(samples[max(top - 1, 0) : top + step], depth)
        rows = np.pad(rows, ((top == 0, 0), (0, 0)))
        lines = np.pad(
            _paeth(rows, pixel_bytes) if predict else rows[1:], ((0, 0), (1, 0)), constant_values=4 * predict
        )
        # In grain there are no long matches to find, and not looking for them is four times as fast.
        grainy = predict and np.count_nonzero(lines) > 0.65 * lines.size
        packer = zlib.compressobj(COMPRESSION_LEVEL, wbits=-15, strategy=zlib.Z_RLE if grainy else 0)
        ending = zlib.Z_FINISH if top + step >= height else zlib.Z_SYNC_FLUSH
        return lines, packer.compress(lines.data) + packer.flush(ending)

    checksum, tops = 1, range(0, height, step)
    for top, (lines, data) in zip(tops, ordered_map(deflate, tops, jobs), strict=True):
        checksum = zlib.adler32(lines.data, checksum)
        yield (b"\x78\x5e" if top == 0 else b"") + data + (checksum.to_bytes(4) if top == tops[-1] else b"")


def _paeth(rows: Array, pixel_bytes: int) -> Array:
    """PNG's filter 4 for every row but the first, which is only looked at."""
    padded = np.pad(rows, ((0, 0), (pixel_bytes, 0))).astype(np.int16)
    corner = padded[:-1, :-pixel_bytes]
    left, above = padded[1:, :-pixel_bytes] - corner, padded[:-1, pixel_bytes:] - corner
    to_left, to_above, to_corner = np.abs(above), np.abs(left), np.abs(left + above)
    use_left = (to_left <= to_above) & (to_left <= to_corner)
    guess = corner + left * use_left + above * (~use_left & (to_above <= to_corner))
    return np.asarray(rows[1:] - guess.astype(np.uint8))
