"""JPEG's Huffman tables. One is sixteen counts of codes, by their length, and then the symbols in order."""

import heapq
from collections.abc import Iterator

import numpy as np

from denoise_cli.runtime.arrays import Array

LONGEST = 16
TABLES = 8
"""Four for DC coefficients, then four for AC."""


def tables_in(segment: bytes) -> Iterator[tuple[int, bytes]]:
    at = 4
    while at < len(segment):
        end = at + 1 + LONGEST + sum(segment[at + 1 : at + 1 + LONGEST])
        yield 4 * (segment[at] >> 4) + (segment[at] & 15), segment[at + 1 : end]
        at = end


def segment_of(tables: dict[int, bytes]) -> bytes:
    body = b"".join(bytes([number // 4 << 4 | number % 4]) + table for number, table in tables.items())
    return b"\xff\xc4" + (len(body) + 2).to_bytes(2) + body


def _lengths_and_symbols(table: bytes) -> tuple[Array, Array]:
    values = np.frombuffer(table, np.uint8).astype(np.int32)
    return np.arange(1, LONGEST + 1).repeat(values[:LONGEST]), values[LONGEST:]


def lookups(tables: dict[int, bytes]) -> Array:
    """For any sixteen bits: 256 times the length of the code that they start with, plus its symbol."""
    found = np.zeros((TABLES, 1 << LONGEST), np.uint16)
    for number, table in tables.items():
        lengths, symbols = _lengths_and_symbols(table)
        entries = (lengths << 8 | symbols).repeat(1 << LONGEST - lengths)
        found[number, : entries.size] = entries
    return found


def codes(tables: dict[int, bytes]) -> Array:
    """For each symbol: 256 times its code, plus the code's length. It is zero if there is none."""
    found = np.zeros((TABLES, 256), np.int32)
    for number, table in tables.items():
        lengths, symbols = _lengths_and_symbols(table)
        spans = 1 << LONGEST - lengths
        found[number, symbols] = (np.cumsum(spans) - spans) // spans << 8 | lengths
    return found


def best_table(counts: Array) -> bytes:
    """For symbols that occur so often. Rare ones are counted as commoner until no code is too long."""
    symbols, floor = np.flatnonzero(counts), 1
    while True:
        # One more symbol takes the code of all ones, which JPEG forbids.
        lengths = np.zeros(symbols.size + 1, int)
        trees = sorted((weight, [n]) for n, weight in enumerate([*counts[symbols].clip(floor).tolist(), 0]))
        while len(trees) > 1:
            (weight, leaves), (other_weight, others) = heapq.heappop(trees), heapq.heappop(trees)
            lengths[leaves + others] += 1
            heapq.heappush(trees, (weight + other_weight, leaves + others))
        if lengths.max() <= LONGEST:
            by_length = np.bincount(lengths[:-1], minlength=LONGEST + 1)[1:]
            return bytes([*by_length, *symbols[np.argsort(lengths[:-1], kind="stable")]])
        floor *= 2
