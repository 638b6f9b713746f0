"""What the private log says of one stream."""

from collections import defaultdict

import numpy as np

from korsketch.internal import Bits, cell_count

from ..private import AnyEntry, Done, Draft, Mark, Registration, Shard, decompress


class Ledger:
    def __init__(self, registration: Registration) -> None:
        self.registration, self.schedule = registration, registration.schedule
        self.done = registration.origin
        self.first_drafts: dict[int, str] = {}
        self.garbage: set[bytes] = set()  # keys that no later snapshot needs
        self._shards: dict[int, dict[bytes, bytes]] = defaultdict(dict)
        self._marks: dict[bytes, Mark] = {}
        self._needed_until: dict[int, set[bytes]] = defaultdict(set)

    @property
    def epsilon_spent(self) -> float:
        """A window costs its whole ε from its first snapshot on."""
        windows = (self.schedule.window_of(self.done)[1] - self.schedule.origin) // self.schedule.window
        return windows * self.registration.epsilon

    def read(self, key: bytes, entry: AnyEntry) -> None:
        match entry:
            case Shard() if self._keep(key, until=self.schedule.window_start(entry.pane) + self.schedule.window):
                self._shards[entry.pane][key] = entry.bits  # a writer's newest wins, so none cancels itself
            case Mark() if self._keep(key, until=entry.through):
                self._marks[key] = entry
            case Draft() if self._keep(key, until=entry.as_of):
                self.first_drafts.setdefault(entry.as_of, entry.record)
            case Done():
                # It goes only once a later one is in the log, so no straggler can turn `done` back.
                self._keep(key, until=entry.as_of + self.schedule.pane)
                self._finish(entry.as_of)

    def _keep(self, key: bytes, until: int) -> bool:
        (self._needed_until[until] if until > self.done else self.garbage).add(key)
        return until > self.done

    def _finish(self, as_of: int) -> None:
        self.done = max(self.done, as_of)
        for until in [until for until in self._needed_until if until <= self.done]:
            self.first_drafts.pop(until, None)
            for key in self._needed_until.pop(until):
                self.garbage.add(key)
                self._marks.pop(key, None)
        for pane in [pane for pane in self._shards if pane < self.schedule.window_start(self.done)]:
            del self._shards[pane]

    def missing(self, as_of: int) -> set[int] | None:
        """The input partitions that are not yet complete through `as_of`; None until some partition is."""
        marks = [mark for mark in self._marks.values() if mark.through >= as_of]
        return set(range(max(m.of for m in marks))).difference(*(m.partitions for m in marks)) if marks else None

    def is_complete(self, as_of: int) -> bool:
        return self.missing(as_of) == set()

    def raw_sketch(self, as_of: int) -> Bits:
        """The window so far, from every writer."""
        cells = cell_count(self.registration.scheme.layout)
        combine = self.registration.scheme.kind.combine
        bits = np.zeros(cells, np.bool_)
        for pane in range(self.schedule.window_of(as_of)[0], as_of, self.schedule.pane):
            for shard in self._shards.get(pane, {}).values():
                combine(bits, decompress(shard, cells), out=bits)
        return bits
