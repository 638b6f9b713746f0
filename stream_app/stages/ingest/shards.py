"""One writer's raw sketches of one stream."""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from korsketch.internal import Ints, cell_count, unpack

from ...records.shards import Shard, compress, decompress, unique_name
from ..agreements.history import StreamHistory

_OBJECT_BYTES = 250  # about what an empty array, or an empty shard, and its place in a container take
_CELL_BITS, _GROUP_BITS = 23, 10  # enough for a stream's cells and one past them, and for its groups


class ShardWriter:
    """Keeps each shard compressed, so that a backfill of many sparse panes takes little memory.

    Occurrences wait, each as one number of its pane, group and cell, until `fold` opens each shard once for all of
    them. A shard that was forgotten is begun again under a new key, so a key's newest record holds all its older ones.
    """

    def __init__(self, history: StreamHistory, reading: int) -> None:
        first = history.registration
        self._scheme, self._schedule = first.scheme, history.schedule
        self._cells = cell_count(self._scheme.layout)
        self._blank = Shard(version=first.version, stream=first.stream, pane=0, writer="", bits=b"", reading=reading)
        self._shards: dict[tuple[int, int], Shard] = {}
        self._changed: set[tuple[int, int]] = set()
        self._waiting: dict[int, list[Ints]] = defaultdict(list)
        self.waiting_bytes = 0
        self.folded_bytes = 0

    def add(self, times: Ints, groups: Ints | None, cells: Ints, after: int = 0) -> None:
        places = self._schedule.pane_numbers(times) << _GROUP_BITS
        places = places if groups is None else places | groups
        self._waiting[after].append(places << _CELL_BITS | np.minimum(cells, self._cells))
        self.waiting_bytes += cells.nbytes + _OBJECT_BYTES

    def fold(self) -> None:
        for after, arrays in self._waiting.items():
            for part in _by_place(np.concatenate(arrays)):
                key = int(part[0]) >> _CELL_BITS, after
                if shard := self._shards.get(key):
                    bits = unpack(decompress(shard.bits).data, self._cells)
                else:
                    number, group = divmod(key[0], 2**_GROUP_BITS)
                    pane, bits = self._schedule.pane_at(number), np.zeros(self._cells, np.bool_)
                    shard = replace(self._blank, pane=pane, writer=unique_name(), group=group, after=after)
                self._scheme.kind.touch(bits, part & (2**_CELL_BITS - 1))
                self._shards[key] = replace(shard, bits=compress(bits))
                self._changed.add(key)
        self._waiting.clear()
        self._measure()

    def start_afresh(self) -> None:
        """Forgets the shards that have been taken."""
        self._shards = {}
        self._measure()

    def take_changed(self, open_from: int) -> list[Shard]:
        """The shards that have changed. Those of panes before `open_from` are then forgotten."""
        self.fold()
        shards = [self._shards[key] for key in sorted(self._changed)]
        self._changed.clear()
        self._shards = {key: shard for key, shard in self._shards.items() if shard.pane >= open_from}
        self._measure()
        return shards

    def _measure(self) -> None:
        self.waiting_bytes = 0
        self.folded_bytes = sum(len(shard.bits) + _OBJECT_BYTES for shard in self._shards.values())


def _by_place(occurrences: Ints) -> list[Ints]:
    if occurrences.min() >> _CELL_BITS == occurrences.max() >> _CELL_BITS:
        return [occurrences]
    occurrences.sort()
    return np.split(occurrences, np.flatnonzero(np.diff(occurrences >> _CELL_BITS)) + 1)
