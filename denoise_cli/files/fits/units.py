"""A FITS file's headers and where their data lie, and the checksums that seal them."""

import math
from collections.abc import Iterator
from itertools import takewhile
from typing import IO, Any, NamedTuple

import numpy as np
from astropy.io import fits

from denoise_cli.runtime.arrays import Array

BLOCK, CARD = 2880, 80
STORED_TYPES = {8: "u1", 16: ">i2", 32: ">i4", 64: ">i8", -32: ">f4", -64: ">f8"}
MOST_CARDS = 200_000
"""Far beyond any real header. A zipped file could otherwise hold one that fills the memory."""
TEXT_KEYS = ("EXTNAME", "EXTVER", "EXTTYPE", "HDUCLAS2", "BAYERPAT")
"""Those that are looked at and that programs write without their quotes."""
ALL_ONES = 0xFFFFFFFF


class Unit(NamedTuple):
    """A header and its data."""

    number: int
    header: Any
    start: int
    data_start: int
    size: int
    """Of the data, without its padding."""

    @property
    def end(self) -> int:
        return self.data_start + padded(self.size)

    @property
    def name(self) -> str:
        return str(self.header.get("EXTNAME", "" if self.number else "PRIMARY")).strip().upper()

    @property
    def is_compressed(self) -> bool:
        return self.header.get("ZIMAGE") is True

    @property
    def shape(self) -> tuple[int, ...]:
        """Of its image; empty if it holds something else."""
        is_image = self.header.get("XTENSION", "IMAGE") == "IMAGE" and not self.header.get("GROUPS")
        return _axes(self.header, "Z" * self.is_compressed) if is_image or self.is_compressed else ()

    @property
    def stored_type(self) -> np.dtype[np.generic]:
        return np.dtype(STORED_TYPES[self.header["ZBITPIX" if self.is_compressed else "BITPIX"]])

    @property
    def sample_type(self) -> np.dtype[np.generic]:
        """FITS has no unsigned integers but bytes, and no signed bytes. An offset of half the range says
        so."""
        stored = self.stored_type
        half = 2 ** (8 * stored.itemsize - 1)
        shifted = (self.header.get("BSCALE", 1), self.header.get("BZERO", 0)) == (
            1,
            half if stored.kind == "i" else -half,
        )
        kind = {"i": "u", "u": "i"}.get(stored.kind, "f") if shifted else stored.kind
        return np.dtype(f"{kind}{stored.itemsize}")


def _axes(header: Any, prefix: str = "") -> tuple[int, ...]:
    return tuple(int(header[f"{prefix}NAXIS{axis}"]) for axis in range(header[f"{prefix}NAXIS"], 0, -1))


def padded(size: int) -> int:
    return -(-size // BLOCK) * BLOCK


def retyped(samples: Array, dtype: np.dtype[np.generic]) -> Array:
    """Between stored and true values: adding half the range only flips the highest bit."""
    if samples.dtype.kind == dtype.kind:
        return samples.astype(dtype, copy=False)
    bits = samples.astype(samples.dtype.newbyteorder("=")).view(f"u{dtype.itemsize}")
    bits ^= bits.dtype.type(1 << (8 * dtype.itemsize - 1))
    return bits.view(dtype.newbyteorder("=")).astype(dtype, copy=False)


def _header(file: IO[bytes]) -> Any:
    """As cfitsio would read it: a card that breaks the rules does not spoil the rest."""
    cards: list[bytes] = []
    while len(cards) < MOST_CARDS and len(block := file.read(BLOCK)) == BLOCK:
        cards += (found := cards_of(block))
        if len(found) < BLOCK // CARD:
            header = fits.Header.fromstring(b"".join(cards).decode("ascii", "replace").replace("\ufffd", "?"))
            for card in (card for card in header.cards if card.keyword in TEXT_KEYS):
                card.verify("silentfix+ignore")
            return header
    raise ValueError("a header is cut short or has no end")


def units(file: IO[bytes]) -> Iterator[Unit]:
    number = start = 0
    while file.seek(start) == start and file.read(8) == (b"XTENSION" if number else b"SIMPLE  "):
        file.seek(start)
        header = _header(file)
        axes = _axes(header)
        count = math.prod(axes[:-1] if header.get("GROUPS") else axes) if axes else 0
        size = abs(header["BITPIX"]) // 8 * header.get("GCOUNT", 1) * (header.get("PCOUNT", 0) + count)
        if min(size, *axes, 0) < 0:
            raise ValueError("a header gives a negative size")
        unit = Unit(number, header, start, file.tell(), size)
        yield unit
        if size and (file.seek(unit.data_start + size - 1) < 0 or not file.read(1)):
            raise ValueError("it is cut short")
        number, start = number + 1, unit.end


def summed(data: bytes, total: int = 0) -> int:
    """The ones' complement sum of 32-bit words, on which FITS checksums rest."""
    total += int(np.frombuffer(data, ">u4").sum(dtype=np.uint64))
    while total > ALL_ONES:
        total = (total & ALL_ONES) + (total >> 32)
    return total


def _as_text(checksum: int) -> str:
    """Sixteen letters and digits that add this to the sum (Seaman et al. 2002)."""
    columns = []
    for byte in checksum.to_bytes(4):
        codes = [byte // 4 + byte % 4 + ord("0"), *[byte // 4 + ord("0")] * 3]
        for first in (0, 2):
            while not bytes(codes[first : first + 2]).isalnum():
                codes[first], codes[first + 1] = codes[first] + 1, codes[first + 1] - 1
        columns.append(codes)
    text = bytes(np.transpose(columns).ravel().tolist()).decode()
    return text[-1] + text[:-1]


def cards_of(header: bytes) -> list[bytes]:
    """Those before END."""
    cards = (header[at : at + CARD] for at in range(0, len(header), CARD))
    return list(takewhile(lambda card: card[:8].rstrip(b" \0") != b"END", cards))


def sealed(cards: list[bytes], data_sum: int = 0) -> bytes:
    """A whole header, in which whichever checksums it has are renewed."""

    def filled(checksum: str) -> bytes:
        renewed = {b"CHECKSUM": f"CHECKSUM= '{checksum}'", b"DATASUM ": f"DATASUM = '{data_sum:<8}'"}
        lines = [renewed[card[:8]].encode().ljust(CARD) if card[:8] in renewed else card for card in cards]
        return b"".join([*lines, b"END"]).ljust(padded(CARD * (len(cards) + 1)))

    return filled(_as_text(ALL_ONES - summed(filled("0" * 16), data_sum)))
