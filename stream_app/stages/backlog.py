"""The rows of files, put in order of time, so that the stages need hold only a few windows at once.

Rows are sorted a run at a time into one temporary file, which has no name and which only its owner can read. It holds
hashes of ids, and the system frees it when the process ends, however that comes. A single run never leaves memory.
"""

import io
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from korsketch import KorsketchError

from ..arrays import Ints
from ..inputs.events.selection import Query, Rows, Selection

_RUN_ROWS = 2**18  # that are sorted at once
_STRETCH_ROWS = 2**17  # that the streams take before they publish, unless one slot has more
_MAX_SLOTS = 2**12
_ROWS_A_NAME = 8  # a group's name takes the memory of so many


class Feed(NamedTuple):
    """Streams that ask the same of a topic share its rows."""

    topic: str
    query: Query
    streams: int


class _Run(NamedTuple):
    """Its rows lie in the file by slot. After them come the names of each slot's discovered groups, if it has any."""

    slots: NDArray[np.uint16]  # that have rows
    row_bounds: Ints  # where each slot's begin in the file, and where the last ends
    name_bounds: Ints


class Backlog:
    """Time is cut into slots of whole panes. Rows before `start`, or from `end` on, are dropped."""

    def __init__(self, feeds: Sequence[Feed], start: int, end: int, pane: int) -> None:
        self._feeds, self._start, self._end = feeds, start, end
        self._slot = pane * max(-((start - end) // (pane * _MAX_SLOTS)), 1)
        sources = [feed.query.source for feed in feeds]
        columns: dict[str, Any] = {"times": np.int64, "hashes": np.uint64}
        if any(source.by for source in sources):
            columns["groups"] = np.int64
        if any(source.frequency_of for source in sources):
            columns["tokens"] = np.uint64
        self._columns = list(columns)
        if len(feeds) > 1:
            columns["feed"] = np.min_scalar_type(len(feeds))
        self._row = np.dtype(list(columns.items()))
        self._table, self._waiting = np.empty(_RUN_ROWS, self._row), 0  # so many of its rows are in no run yet
        self._names: dict[int, str] = {}
        self._file: Any = io.BytesIO()
        self._runs: list[_Run] = []
        self._loads = np.zeros(_MAX_SLOTS)  # by slot: its rows, once for each stream that takes them

    def add(self, topic: str, selections: dict[Query, Selection]) -> None:
        for number, feed in enumerate(self._feeds):
            if feed.topic == topic and len(selections[feed.query].rows.times):
                self._keep(number, selections[feed.query])

    def _keep(self, feed: int, selection: Selection) -> None:
        rows = selection.rows
        if rows.times.min() < self._start or rows.times.max() >= self._end:
            is_within = (rows.times >= self._start) & (rows.times < self._end)
            if not is_within.any():
                return
            rows = Rows._make(column[is_within] for column in rows)
        if self._waiting + len(rows.times) + _ROWS_A_NAME * len(self._names) > _RUN_ROWS and self._waiting:
            self._write_run(is_last=False)
        if len(rows.times) > len(self._table):
            self._table = np.empty(len(rows.times), self._row)
        table = self._table[self._waiting : self._waiting + len(rows.times)]
        for name in self._columns:
            table[name] = getattr(rows, name)
        if len(self._feeds) > 1:
            table["feed"] = feed
        self._waiting += len(table)
        self._names |= selection.names

    def _write_run(self, is_last: bool) -> None:
        table, names = self._table[: self._waiting], self._names
        self._waiting, self._names = 0, {}
        slots = ((table["times"] - self._start) // self._slot).astype(np.uint16)
        sizes = np.bincount(slots, minlength=_MAX_SLOTS)
        streams = np.array([feed.streams for feed in self._feeds])
        self._loads += np.bincount(slots, streams[table["feed"]], _MAX_SLOTS) if len(streams) > 1 else sizes * streams
        table, filled = table.take(np.argsort(slots, kind="stable")), np.flatnonzero(sizes)
        bounds = np.append(0, np.cumsum(sizes[filled]))
        named = [_names_of(groups, names) for groups in np.split(table["groups"], bounds[1:-1])] if names else []
        try:
            if not self._runs and not is_last:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
            at = self._file.tell()
            self._file.writelines([table.view(np.uint8), *named])
            self._file.flush()
        except OSError as error:
            raise KorsketchError(
                f"the rows cannot be sorted in a temporary file: {error.strerror}; set TMPDIR to a folder that has "
                f"{self._row.itemsize} bytes free for each row that a stream counts"
            ) from None
        name_bounds = at + table.nbytes + np.cumsum([0, *map(len, named)])
        self._runs.append(_Run(filled.astype(np.uint16), at + bounds * self._row.itemsize, name_bounds))

    def drain(self) -> Iterator[tuple[int, Iterator[tuple[Feed, Selection]]]]:
        """Stretches of time, in order: where each ends, and its rows. None of those is the first of its event."""
        self._write_run(is_last=True)
        first, load = 0, 0.0
        with self._file:
            for slot in np.flatnonzero(self._loads).tolist():
                if load and load + self._loads[slot] > _STRETCH_ROWS:
                    yield self._start + slot * self._slot, self._stretch(first, slot)
                    first, load = slot, 0.0
                load += self._loads[slot]
            yield self._end, self._stretch(first, _MAX_SLOTS)

    def _stretch(self, first: int, end: int) -> Iterator[tuple[Feed, Selection]]:
        pieces, names, size = list[bytes](), dict[int, str](), 0
        for run in self._runs:
            low, high = run.slots.searchsorted([first, end]).tolist()
            if low == high:
                continue
            pieces.append(self._read(run.row_bounds[low], run.row_bounds[high]))
            bounds = run.name_bounds[low : high + 1]
            for start, stop in pairwise(bounds):
                names |= msgspec.msgpack.decode(self._read(start, stop))
            size += len(pieces[-1])
            if size // self._row.itemsize + _ROWS_A_NAME * len(names) >= _RUN_ROWS:
                yield from self._by_feed(b"".join(pieces), names)
                pieces, names, size = [], {}, 0
        yield from self._by_feed(b"".join(pieces), names)

    def _read(self, start: int, stop: int) -> bytes:
        self._file.seek(start)
        return self._file.read(stop - start)  # type: ignore[no-any-return]

    def _by_feed(self, data: bytes, names: dict[int, str]) -> Iterator[tuple[Feed, Selection]]:
        table = np.frombuffer(data, self._row)
        parts = [table]
        if len(self._feeds) > 1:
            sizes = np.bincount(table["feed"], minlength=len(self._feeds))
            parts = np.split(table.take(np.argsort(table["feed"], kind="stable")), np.cumsum(sizes)[:-1])
        for feed, part in zip(self._feeds, parts, strict=True):
            if len(part):
                zeros = np.zeros(len(part), np.int64)
                blank = Rows(zeros, zeros, zeros, zeros, zeros.view(np.uint64), zeros != 0, zeros.view(np.uint64))
                rows = blank._replace(**{name: part[name].copy() for name in self._columns})
                yield feed, Selection(rows, 0, 0, [], names if feed.query.source.discovers else {})


def _names_of(groups: Ints, names: dict[int, str]) -> bytes:
    return msgspec.msgpack.encode({key: names[key] for key in np.unique(groups).tolist() if key in names})
