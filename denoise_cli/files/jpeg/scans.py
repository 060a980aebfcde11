"""Between a JPEG's scans and its quantised coefficients. Nothing is lost either way."""

from collections.abc import Iterator
from itertools import pairwise
from types import ModuleType
from typing import NamedTuple

import numpy as np

from denoise_cli.files.jpeg import huffman
from denoise_cli.files.jpeg.segments import (
    END,
    HUFFMAN_FRAMES,
    HUFFMAN_TABLES,
    PROGRESSIVE,
    QUANTISERS,
    RESTART_INTERVAL,
    SCAN,
    segments_of,
)
from denoise_cli.runtime.arrays import Array


class Component(NamedTuple):
    name: int
    sampling: tuple[int, int]
    """Its blocks in each MCU, down and across."""
    cell: tuple[int, int]
    """The pixels that each of its samples stands for."""
    numbers: Array
    """(down, across): the rows of `Coefficients.blocks` that are its blocks, in whole MCUs."""
    quantiser: int


class Scan(NamedTuple):
    """In the order in which the kernels take it."""

    blocks: Array
    order: Array
    """The row of `blocks` for each block that it codes."""
    members: Array
    """For each block of an MCU: its component, its DC table and its AC table."""
    interval: int
    """In blocks, between restart markers."""
    first: int
    last: int
    is_refining: bool
    shift: int


def _quantisers(segment: bytes) -> Iterator[tuple[int, Array]]:
    at = 4
    while at < len(segment):
        steps = np.frombuffer(segment, ">u2" if segment[at] >> 4 else "u1", 64, at + 1)
        yield segment[at] & 15, steps.astype(np.float32)
        at += 1 + steps.nbytes


class Coefficients:
    """Raises ValueError or LookupError for a file that libjpeg reads only by guessing."""

    def __init__(self, data: bytes, native: ModuleType) -> None:
        self._native, self._parts = native, list[bytes | tuple[bytes, Scan, dict[int, bytes], int]]()
        self.steps: dict[int, Array] = {}
        """The quantiser of each component, by its place."""
        tables, quantisers, interval = dict[int, bytes](), dict[int, Array](), 0
        for (start, segment), (after, _) in pairwise([*segments_of(data), (len(data), b"")]):
            if (kind := segment[1]) == HUFFMAN_TABLES:
                tables = tables | dict(huffman.tables_in(segment))
            elif kind == SCAN:
                scan = self._scan(segment, interval)
                coded = np.frombuffer(data, np.uint8)[start + len(segment) : after]
                native.decode_scan(scan, huffman.lookups(tables), coded)
                self._parts.append((segment, scan, tables, coded.size))
                for place in scan.members[:, 0].tolist():
                    self.steps.setdefault(place, quantisers[self.components[place].quantiser])
            elif segment != END:
                self._parts.append(segment)
                if kind in HUFFMAN_FRAMES:
                    self._lay_out(segment)
                quantisers |= dict(_quantisers(segment)) if kind == QUANTISERS else {}
                interval = int.from_bytes(segment[4:6]) if kind == RESTART_INTERVAL else interval

    def _lay_out(self, header: bytes) -> None:
        self._is_progressive, rows = (
            header[1] == PROGRESSIVE,
            np.frombuffer(header[10:], np.uint8).reshape(-1, 3),
        )
        self._size = np.array([int.from_bytes(header[5:7]), int.from_bytes(header[7:9])])
        # A lone component is never subsampled, whatever it says.
        samplings = (
            np.column_stack([rows[:, 1] & 15, rows[:, 1] >> 4]).astype(int) if len(rows) > 1 else [[1, 1]]
        )
        finest, count, self.components = np.max(samplings, axis=0), 0, []
        for (name, _, quantiser), (down, across) in zip(
            rows.tolist(), np.array(samplings).tolist(), strict=True
        ):
            shape = -(-self._size // (8 * finest)) * (down, across)
            numbers = np.arange(count, count := count + shape.prod(), dtype=np.int32).reshape(shape)
            cell = int(finest[0]) // down, int(finest[1]) // across
            self.components.append(Component(name, (down, across), cell, numbers, quantiser))
        self.blocks = np.zeros((count, 64), np.int16)
        """Each row is in zigzag order."""

    def _scan(self, header: bytes, interval: int) -> Scan:
        names, members, units = [component.name for component in self.components], [], []
        for name, tables in zip(header[5:-3:2], header[6:-3:2], strict=True):
            # Some files give every component the same name.
            component = self.components[place := names.index(name)]
            names[place], (down, across), numbers = -1, component.sampling, component.numbers
            if header[4] == 1:
                (height, width), down, across = -(-self._size // component.cell // 8), 1, 1
                numbers = numbers[:height, :width]
            cut = numbers.reshape(len(numbers) // down, down, -1, across).swapaxes(1, 2)
            units.append(cut.reshape(-1, down * across))
            members += [(place, tables >> 4, 4 + (tables & 15))] * (down * across)
        first, last, bits = header[-3:] if self._is_progressive else (0, 63, 0)
        order = np.hstack(units).ravel()
        between = interval * len(members) or order.size
        return Scan(
            self.blocks, order, np.array(members, np.uint8), between, first, last, bits > 15, bits & 15
        )

    def _coded(self, scan: Scan, tables: dict[int, bytes], room: int) -> tuple[dict[int, bytes], bytes]:
        """The tables that it uses, and its data. They are the file's own, unless those lack a symbol."""
        while True:
            codes, out = huffman.codes(tables), np.empty(room, np.uint8)
            length = self._native.encode_scan(scan, codes, counts := np.zeros_like(codes), out)
            lacking = np.flatnonzero((counts * (codes == 0)).any(axis=1)).tolist()
            if not lacking and length <= room:
                return {n: tables[n] for n in np.flatnonzero(counts.any(axis=1)).tolist()}, out[
                    :length
                ].tobytes()
            tables, room = tables | {n: huffman.best_table(counts[n]) for n in lacking}, 2 * max(length, room)

    def parts(self) -> Iterator[bytes]:
        """The file after its start marker, with the blocks as they are now."""
        in_force: dict[int, bytes] = {}
        for part in self._parts:
            if isinstance(part, bytes):
                yield part
                continue
            header, scan, tables, size = part
            used, data = self._coded(scan, tables, 2 * size)
            if new := {number: table for number, table in used.items() if in_force.get(number) != table}:
                yield huffman.segment_of(new)
            in_force |= new
            yield header + data
        yield END
