"""The records of Kafka's batches as columns.

An object for each record, as the clients make, costs more than decoding its JSON. Here NumPy reads each
field of all the records at once. A property test holds the result equal to kafka-python's.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property

import numpy as np

from korsketch.internal import Ints

from ..inputs.events.values import SHORT, Values, varint, varints, windows
from .batches import LEAST_RECORD, Corrupt, Piece

# A record's whole size from its first two bytes, or 0 where its length takes more (from 8 KiB).
_first, _second = np.arange(2**16) & 255, np.arange(2**16) >> 8
_SIZES = np.select([_first < 128, _second < 128], [1 + _first // 2, 2 + (_first - 128) // 2 + 64 * _second])
_END = b"\xff" * SHORT  # a size of 0, at which a walk past the last record stays
_SIDE_BY_SIDE = 16  # batches from which a step of NumPy costs less than a step of Python for each


class Records:
    """The records of some batches, from the offset `first` on. Raises Corrupt."""

    def __init__(self, pieces: Sequence[Piece], first: int = 0) -> None:
        self._data = b"".join([*(payload for _, payload in pieces), _END])
        array = np.frombuffer(self._data, np.uint8)
        facts = [(b.size, len(payload), b.base_offset, b.last_offset_delta, *b.timing) for b, payload in pieces]
        counts, sizes, *rest = np.array(facts, np.int64).reshape(-1, 6).T
        edges, filled = np.concatenate([[0], np.cumsum(sizes)]), sizes > 0
        if ((counts < filled) | (counts * LEAST_RECORD > sizes)).any():
            raise Corrupt
        lengths, at = varints(array, _starts(self._data, counts, edges))
        ends = at + lengths
        if (ends[np.cumsum(counts)[filled] - 1] != edges[1:][filled]).any():
            raise Corrupt
        time_deltas, at = varints(array, at + 1)  # after a byte of attributes
        offset_deltas, at = varints(array, at)
        base_offsets, last_deltas, base_times, use_deltas = (np.repeat(fact, counts) for fact in rest)
        # Wrong offsets within one batch must not put the others' out of order.
        offsets = np.maximum.accumulate(base_offsets + np.minimum(np.maximum(offset_deltas, 0), last_deltas))
        skipped = np.searchsorted(offsets, first)
        self.offsets, self.timestamps = offsets[skipped:], (base_times + use_deltas * time_deltas)[skipped:]
        self._ends = ends[skipped:]
        self.keys, at = self._sized(at[skipped:])
        self.values, self._header_starts = self._sized(at)

    def _sized(self, at: Ints) -> tuple[Values, Ints]:
        sizes, starts = varints(np.frombuffer(self._data, np.uint8), at)
        if (np.maximum(sizes, 0) >= self._ends - starts).any():
            raise Corrupt
        return Values(self._data, starts, np.maximum(sizes, -1)), starts + np.maximum(sizes, 0)

    def header(self, name: str) -> list[bytes | None]:
        """Of each record, the last header of that name."""
        starts, sizes = np.zeros(len(self.offsets), np.int64), np.full(len(self.offsets), -1)
        rows, names, values = self._headers
        found = names.equal_to(name.encode())
        if not len(found):
            return [None] * len(starts)
        last = np.full(len(starts), -1)
        np.maximum.at(last, rows[found], found)
        found = last[last >= 0]
        starts[rows[found]], sizes[rows[found]] = values.starts[found], values.sizes[found]
        return Values(self._data, starts, sizes).each

    @cached_property
    def _headers(self) -> tuple[Ints, Values, Values]:
        """The row, name and value of every header. Those of a record end at one that does not fit in it."""
        data, array, found = self._data, np.frombuffer(self._data, np.uint8), []
        left, at = varints(array, self._header_starts)
        rows = np.flatnonzero(left > 0)
        left, at, ends = left[rows], at[rows], self._ends[rows]
        while len(rows) >= _SIDE_BY_SIDE:
            name_sizes, name_starts = varints(array, at)
            sizes, starts = varints(array, name_starts + name_sizes.clip(0, len(data)))
            fits = (name_sizes >= 0) & (np.maximum(sizes, 0) <= ends - starts)
            found.append(np.array([rows, name_starts, name_sizes, starts, sizes])[:, fits])
            more = fits & (left > 1)
            rows, left, at, ends = rows[more], left[more] - 1, (starts + np.maximum(sizes, 0))[more], ends[more]
        rest = [
            (row, *header)
            for row, *place in np.array([rows, left, at, ends]).T.tolist()
            for header in _walk(data, *place)
        ]
        table = np.concatenate([*found, np.array(rest, np.int64).reshape(-1, 5).T], axis=1)
        return table[0], Values(data, table[1], table[2]), Values(data, table[3], table[4])


def _walk(data: bytes, count: int, at: int, end: int) -> Iterator[tuple[int, int, int, int]]:
    """The start and size of the name and of the value, of one record's headers."""
    for _ in range(count):
        try:
            name_size, name_start = varint(data, at)
            size, start = varint(data, name_start + max(name_size, 0))
        except IndexError:
            return
        if name_size < 0 or (at := start + max(size, 0)) > end:
            return
        yield name_start, name_size, start, size


def _starts(data: bytes, counts: Ints, edges: Ints) -> Ints:
    """Where each record begins. Each length leads to the next, so the batches are walked side by side."""
    total, longest = int(counts.sum()), int(counts.max(initial=0))
    if _SIDE_BY_SIDE * longest <= total and 0 < longest * len(counts) <= 8 * total:  # many batches, of like size
        pairs, walks = windows(data, 2, "<u"), [edges[:-1]]
        with suppress(IndexError):
            for _ in range(longest):
                walks.append(walks[-1] + _SIZES.take(pairs[walks[-1]]))
            table = np.array(walks).T
            if (table[np.arange(len(counts)), counts] == edges[1:]).all():
                starts: Ints = table[np.arange(longest + 1) < counts[:, None]]
                return starts
    found, at = [], 0
    try:
        for _ in range(total):
            found.append(at)
            if data[at] > 127 >= data[at + 1]:  # the usual size, without a call
                at += (data[at] >> 1) + (data[at + 1] << 6) - 62
            else:
                length, at = varint(data, at)
                at += abs(length)
    except (IndexError, OverflowError):
        raise Corrupt from None
    return np.array(found, np.int64)
