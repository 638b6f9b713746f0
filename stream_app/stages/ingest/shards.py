"""One writer's raw sketches of one stream."""

import numpy as np

from korsketch.internal import Ints, Scheme, cell_count

from ...windows.schedule import Schedule
from ..private import Shard, compress, decompress, unique_name

_OBJECT_BYTES = 150  # about what an empty array, or empty bytes, and its place in a container take
_CELL_BITS = 26  # enough for any layout's cells, and those past its last level


class ShardWriter:
    """Keeps each pane compressed, so that a backfill of many sparse panes takes little memory.

    Occurrences wait, each as one number of its pane and cell, until `fold` opens each pane once for all of them.
    """

    def __init__(self, stream: str, scheme: Scheme, schedule: Schedule) -> None:
        self._stream, self._scheme, self._schedule = stream, scheme, schedule
        self._writer = unique_name()
        self._panes: dict[int, bytes] = {}
        self._changed: set[int] = set()
        self._waiting: list[Ints] = []
        self.waiting_bytes = 0
        self.folded_bytes = 0

    def add(self, times: Ints, cells: Ints) -> None:
        self._waiting.append(((times - self._schedule.origin) // self._schedule.pane << _CELL_BITS) | cells)
        self.waiting_bytes += cells.nbytes + _OBJECT_BYTES

    def fold(self) -> None:
        count = cell_count(self._scheme.layout)
        for part in _by_pane(np.concatenate(self._waiting)) if self._waiting else ():
            pane = self._schedule.origin + (int(part[0]) >> _CELL_BITS) * self._schedule.pane
            bits = decompress(self._panes[pane], count) if pane in self._panes else np.zeros(count, np.bool_)
            self._scheme.kind.touch(bits, part & (2**_CELL_BITS - 1))
            self._panes[pane] = compress(bits)
            self._changed.add(pane)
        self._waiting.clear()
        self._measure()

    def start_afresh(self) -> None:
        """Forgets the shards that have been taken, and goes on under new keys."""
        self._writer, self._panes = unique_name(), {}
        self._measure()

    def take_changed(self, open_from: int) -> list[Shard]:
        """The shards that have changed. Panes before `open_from` get no more events, and are then dropped."""
        self.fold()
        shards = [
            Shard(stream=self._stream, pane=pane, writer=self._writer, bits=self._panes[pane])
            for pane in sorted(self._changed)
        ]
        self._changed.clear()
        self._panes = {pane: bits for pane, bits in self._panes.items() if pane >= open_from}
        self._measure()
        return shards

    def _measure(self) -> None:
        self.waiting_bytes = 0
        self.folded_bytes = sum(map(len, self._panes.values())) + _OBJECT_BYTES * len(self._panes)


def _by_pane(occurrences: Ints) -> list[Ints]:
    if occurrences.min() >> _CELL_BITS == occurrences.max() >> _CELL_BITS:
        return [occurrences]
    occurrences.sort()
    return np.split(occurrences, np.flatnonzero(np.diff(occurrences >> _CELL_BITS)) + 1)
