"""One writer's raw sketches of one stream."""

import numpy as np

from korsketch.arrays import Ints
from korsketch.layout import cell_count
from korsketch.scheme import Scheme
from korsketch.sketches import touch

from .private import Shard, compress, decompress, new_writer

_ARRAY_BYTES = 256  # about what an empty array and its place in a list take


class ShardWriter:
    """Keeps each pane compressed, so that a backfill of many sparse panes takes little memory.

    Occurrences wait in a list until `fold`, which opens each pane once for all of them.
    """

    def __init__(self, stream: str, scheme: Scheme) -> None:
        self._stream, self._scheme = stream, scheme
        self._writer = new_writer()
        self._panes: dict[int, bytes] = {}
        self._changed: set[int] = set()
        self._waiting: dict[int, list[Ints]] = {}
        self.waiting_bytes = 0
        self.folded_bytes = 0

    def add(self, pane: int, cells: Ints) -> None:
        self._waiting.setdefault(pane, []).append(cells)
        self.waiting_bytes += cells.nbytes + _ARRAY_BYTES

    def fold(self) -> None:
        count = cell_count(self._scheme.layout)
        for pane, parts in self._waiting.items():
            bits = decompress(self._panes[pane], count) if pane in self._panes else np.zeros(count, np.bool_)
            touch(self._scheme.kind, bits, np.concatenate(parts))
            self._panes[pane] = compress(bits)
        self._changed.update(self._waiting)
        self._waiting.clear()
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
        self.waiting_bytes, self.folded_bytes = 0, sum(map(len, self._panes.values()))
