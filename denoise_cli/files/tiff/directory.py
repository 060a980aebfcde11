"""TIFF directories, byte for byte. Libraries interpret tags, and write back what they understood."""

import struct
from collections.abc import Iterable, Iterator
from typing import IO, NamedTuple

import numpy as np

BYTE, ASCII, SHORT, LONG, RATIONAL, UNDEFINED, SRATIONAL, LONG8 = 1, 2, 3, 4, 5, 7, 10, 16
POINTER_TYPES = (13, 18)
TYPE_SIZES = {
    **dict.fromkeys((BYTE, ASCII, 6, UNDEFINED, 129), 1),
    **dict.fromkeys((SHORT, 8), 2),
    **dict.fromkeys((LONG, 9, 11, 13), 4),
    **dict.fromkeys((RATIONAL, SRATIONAL, 12, LONG8, 17, 18), 8),
}
"""The types of TIFF 6.0 and BigTIFF, and EXIF 3's UTF-8."""
EXIF, GPS, INTEROPERABILITY = 34665, 34853, 40965
NESTING = {None: (EXIF, GPS), EXIF: (INTEROPERABILITY,)}
"""The directories that a page, and an EXIF directory, point to."""


class Entry(NamedTuple):
    code: int
    type: int
    data: bytes | None
    """Little-endian. None if the type is unknown, or the value lies outside the file."""
    children: tuple["Entry", ...] | None = None
    """The directory that it points to, if that is one of those in NESTING."""

    @property
    def length(self) -> int:
        return len(self.data or b"") // TYPE_SIZES[self.type]


class Layout(NamedTuple):
    order: str = "<"
    big: bool = False

    @classmethod
    def of(cls, file: IO[bytes]) -> "Layout":
        file.seek(0)
        header = file.read(4)
        return cls("<" if header.startswith(b"II") else ">", b"+" in header[2:])

    @property
    def _offset(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "I"))

    @property
    def _count(self) -> struct.Struct:
        return struct.Struct(self.order + ("Q" if self.big else "H"))

    @property
    def _row(self) -> struct.Struct:
        """Code, type, length, and the value or its offset."""
        return struct.Struct(self.order + ("HHQ8s" if self.big else "HHI4s"))

    def ordered(self, kind: int, data: bytes) -> bytes:
        """From little-endian to the file's order, or back."""
        unit = 4 if kind in (RATIONAL, SRATIONAL) else TYPE_SIZES[kind]
        return data if self.order == "<" else np.frombuffer(data, f"u{unit}").byteswap().tobytes()

    def rows(self, file: IO[bytes], start: int) -> list[tuple[int, int, int, bytes]]:
        file.seek(start)
        [count] = self._count.unpack(file.read(self._count.size))
        return list(self._row.iter_unpack(file.read(min(count, 1 << 16) * self._row.size)))

    def _set_rows(self, file: IO[bytes], start: int, rows: list[tuple[int, int, int, bytes]]) -> None:
        file.seek(start)
        file.write(self._count.pack(len(rows)) + b"".join(self._row.pack(*row) for row in rows))

    def pages(self, file: IO[bytes]) -> Iterator[int]:
        """Where each page's directory starts."""
        file.seek(self._offset.size)
        while start := self._offset.unpack(file.read(self._offset.size))[0]:
            link = start + self._count.size + len(self.rows(file, start)) * self._row.size
            yield start
            file.seek(link)

    def read(self, file: IO[bytes], start: int, parent: int | None = None) -> tuple[Entry, ...]:
        end, entries = file.seek(0, 2), []
        for code, kind, length, field in self.rows(file, start):
            size, [offset] = length * TYPE_SIZES.get(kind, 0), self._offset.unpack(field)
            if kind not in TYPE_SIZES or (size > len(field) and not 8 <= offset <= end - size):
                entries.append(Entry(code, kind, None))
                continue
            file.seek(offset if size > len(field) else 0)
            data = self.ordered(kind, file.read(size) if size > len(field) else field[:size])
            if code in NESTING.get(parent, ()):
                entries.append(self._nested(file, code, int.from_bytes(data[:8], "little")))
            else:
                entries.append(Entry(code, kind, data))
        return tuple(entries)

    def _nested(self, file: IO[bytes], code: int, start: int) -> Entry:
        try:
            children = self.read(file, start, code) if start else ()
        except (struct.error, OSError, OverflowError, ValueError):
            return Entry(code, LONG, None)
        sound = [child for child in children if child.data is not None]
        return Entry(code, LONG, b"", tuple(sorted(sound, key=lambda child: child.code)))

    def append(self, file: IO[bytes], entries: Iterable[Entry]) -> int:
        """Adds a directory at the file's end, and says where."""
        rows = [self._row_for(file, entry) for entry in sorted(entries, key=lambda entry: entry.code)]
        self._set_rows(file, start := _next_word(file), rows)
        file.write(bytes(self._offset.size))
        return start

    def _row_for(self, file: IO[bytes], entry: Entry) -> tuple[int, int, int, bytes]:
        """What does not fit in the row is added at the file's end."""
        if entry.children is not None:
            return (
                entry.code,
                LONG8 if self.big else LONG,
                1,
                self._offset.pack(self.append(file, entry.children)),
            )
        field = self.ordered(entry.type, entry.data or b"")
        if len(field) > self._offset.size:
            start = _next_word(file)
            file.write(field)
            field = self._offset.pack(start)
        return entry.code, entry.type, entry.length, field

    def amend(
        self, file: IO[bytes], start: int, types: list[tuple[int, int]], entries: dict[int, Entry]
    ) -> None:
        """Gives rows of UNDEFINED bytes these codes' `types`, in order, and replaces rows by their code."""
        rows, untyped = self.rows(file, start), types[::-1]
        for place, (code, kind, length, field) in enumerate(rows):
            if kind == UNDEFINED and untyped and untyped[-1][0] == code:
                kind = untyped.pop()[1]
                rows[place] = code, kind, length // TYPE_SIZES[kind], field
            elif code in entries:
                rows[place] = self._row_for(file, entries[code])
        self._set_rows(file, start, sorted(rows, key=lambda row: row[0]))

    def remove(self, file: IO[bytes], start: int, codes: Iterable[int]) -> None:
        rows, link = self.rows(file, start), file.read(self._offset.size)
        self._set_rows(file, start, [row for row in rows if row[0] not in codes])
        file.write(link)


def _next_word(file: IO[bytes]) -> int:
    end = file.seek(0, 2)
    return end + file.write(bytes(end % 2))
