"""One writer's hashes of one stream."""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from korsketch.internal import exact

from ...arrays import Ints
from ...config.model import Stream
from ...outputs.base import HashOutput
from ...records.ids import to_records
from ...records.shards import Ids
from ...windows.times import LAST_TIME
from ..agreements.history import StreamHistory, registered_output
from .writers import Occurrences

_NAME_BYTES = 150  # about what a name and its place in a dict take
_MAX_REMEMBERED = 2**25  # bytes. Past that, as in a backfill, it forgets the panes that it has used least lately
_COPIES = 4  # of a record, on its way to Kafka
_KEPT_PANES = 2  # whatever their size


class HashWriter:
    """Remembers what it has written of the open windows, so that a checkpoint holds only what is new.

    Forgetting is always safe, as an entry that is written twice counts once. It keeps one group more than the bound, so
    that the share of ids past the bound can be told.
    """

    def __init__(self, stream: Stream, history: StreamHistory, reading: int, revision: int) -> None:
        first, output = history.registration, registered_output(history.registration)
        assert isinstance(output, HashOutput)
        self._history, self._schedule, self._most = history, history.schedule, stream.max_ids
        self._bounds = [(bound + 1, output.times) for bound in output.bounds]
        self._keys = np.array([exact.group_key(name) for name in first.groups], np.int64)
        self._blank = Ids(
            version=first.version,
            stream=first.stream,
            pane=0,
            writer="",
            hashes=b"",
            reading=reading,
            revision=revision,
        )
        self._waiting: dict[tuple[int, int], list[tuple[Ints, exact.Entries]]] = defaultdict(list)
        self._names: dict[int, str] = {}
        self._open: dict[tuple[int, int], exact.EntrySet] = {}  # by pane and member
        self._earlier: dict[tuple[int, int], exact.EntrySet] = {}  # a running window's complete panes, by its start
        self._records: list[Ids] = []
        self.waiting_bytes = self.folded_bytes = 0
        self.overflow = LAST_TIME

    def add(self, found: Occurrences, after: int = 0) -> None:
        groups = self._keys[found.groups] if found.groups is not None and len(self._keys) else found.groups
        self._waiting[found.member, after].append(
            (self._schedule.pane_numbers(found.times), exact.Entries(found.hashes, groups, found.tokens))
        )
        self._names.update(found.names)
        self.waiting_bytes += (2 if found.tokens is None else 3) * found.hashes.nbytes + _NAME_BYTES * (
            len(found.names) + 2
        )

    def fold(self) -> None:
        for (member, after), parts in self._waiting.items():
            numbers = np.concatenate([numbers for numbers, _ in parts])
            first = parts[0][1]
            entries = exact.joined((each for _, each in parts), first.groups is not None, first.tokens is not None)
            for number, rows in _by_pane(numbers):
                self._write(self._schedule.pane_at(number), member, after, entries.take(rows))
        self._waiting.clear()
        self._names, self.waiting_bytes = {}, 0
        spare = sum(each.nbytes for each in self._open.values()) - _MAX_REMEMBERED
        if spare > 0:
            for key in list(self._open)[: -_KEPT_PANES * len(self._bounds)]:
                if spare > 0:
                    spare -= self._open.pop(key).nbytes

    def _write(self, pane: int, member: int, after: int, entries: exact.Entries) -> None:
        is_past = self._schedule.needed_until(pane) <= self._history.settled
        if (start := self._schedule.step_start(pane)) >= self.overflow or is_past:
            return
        held = exact.EntrySet(*self._bounds[member])
        if not after:  # the order of the dict is that of use
            held = self._open[pane, member] = self._open.pop((pane, member), held)
        earlier = self._earlier.get((start, member))
        fresh = held.add(earlier.lacking(entries)[0] if earlier else entries)
        if max(held.distinct, earlier.distinct if earlier else 0) > self._most:
            self.overflow = start
            self._open = {key: each for key, each in self._open.items() if key[0] < start}
            return
        records = list(to_records(replace(self._blank, pane=pane, member=member, after=after), fresh, self._names))
        self._records += records
        size = sum(len(r.hashes) + len(r.groups) + len(r.tokens) + len(r.names) for r in records)
        self.folded_bytes += _COPIES * size

    def take_changed(self, through: int) -> list[Ids]:
        self.fold()
        taken, self._records, self.folded_bytes = self._records, [], 0
        start = self._schedule.step_start(through) if through < self.overflow else LAST_TIME
        self._earlier = {key: each for key, each in self._earlier.items() if key[0] == start}
        for pane, member in [key for key in self._open if key[0] < through]:
            for run in self._open.pop((pane, member)).runs:
                if pane >= start:
                    self._earlier.setdefault((start, member), exact.EntrySet(*self._bounds[member])).add(run)
        return taken

    def start_afresh(self) -> None:
        """It holds no record once they are taken."""


def _by_pane(numbers: Ints) -> list[tuple[int, Ints | slice]]:
    if numbers.min() == numbers.max():
        return [(int(numbers[0]), slice(None))]
    order = np.argsort(numbers, kind="stable")
    return [(int(numbers[rows[0]]), rows) for rows in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)]
