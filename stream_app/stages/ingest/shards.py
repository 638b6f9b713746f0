"""One writer's raw sketches of one stream."""

from collections import defaultdict

import numpy as np
from msgspec.structs import replace

from korsketch.internal import RawSketches

from ...arrays import Ints
from ...config.model import Stream
from ...outputs.base import SketchOutput
from ...records.shards import Shard, compress, decompress, unique_name
from ...windows.times import LAST_TIME
from ..agreements.history import StreamHistory
from .writers import Occurrences

_OBJECT_BYTES = 250  # about what an empty array, or an empty shard, and its place in a container take
_CELL_BITS, _GROUP_BITS = 23, 10  # enough for a stream's cells and one past them, and for its groups


class ShardWriter:
    """Keeps each shard compressed, so that a backfill of many sparse panes takes little memory.

    Occurrences wait, each as one number of its pane, group and cell, until `fold` opens each shard once for all of
    them. A shard that was forgotten is begun again under a new key, so a key's newest record holds all its older ones.

    A late shard of a rolling stream also holds those of its pane that were less late, so that they can be deleted.
    """

    def __init__(self, stream: Stream, history: StreamHistory, reading: int, revision: int) -> None:
        first, output = history.registration, stream.output
        assert isinstance(output, SketchOutput) and output.weights is not None
        self._weights = output.weights
        self._raw, self._schedule = RawSketches(output.scheme), history.schedule
        self._blank = Shard(
            version=first.version, stream=first.stream, pane=0, writer="", bits=b"", reading=reading, revision=revision
        )
        self._shards: dict[int, dict[int, Shard]] = defaultdict(dict)  # by pane and group, and by `after`
        self._changed: set[tuple[int, int]] = set()
        self._waiting: dict[int, list[Ints]] = defaultdict(list)
        self.waiting_bytes = 0
        self.folded_bytes = 0
        self.overflow = LAST_TIME

    def add(self, found: Occurrences, after: int = 0) -> None:
        places, cells = (
            self._schedule.pane_numbers(found.times) << _GROUP_BITS,
            self._raw.cells_of(found.hashes, self._weights),
        )
        places = places if found.groups is None else places | found.groups
        self._waiting[after].append(places << _CELL_BITS | cells)
        self.waiting_bytes += cells.nbytes + _OBJECT_BYTES

    def fold(self) -> None:
        for after, arrays in self._waiting.items():
            for part in _by_place(np.concatenate(arrays)):
                shards = self._shards[place := int(part[0]) >> _CELL_BITS]
                if after not in shards:
                    shards[after] = self._begin(place, after)
                for each in [each for each in shards if each >= after] if after else [0]:
                    packed = decompress(shards[each].bits) if shards[each].bits else self._raw.empty()
                    packed = self._raw.touched(packed, part & (2**_CELL_BITS - 1))
                    shards[each] = replace(shards[each], bits=compress(packed))
                    self._changed.add((place, each))
        self._waiting.clear()
        self._measure()

    def _begin(self, place: int, after: int) -> Shard:
        late = [shard for each, shard in sorted(self._shards[place].items()) if each and after]
        bits = next((shard.bits for shard in reversed(late) if shard.after < after), b"")
        lineage = late[0].lineage if late else unique_name() if after else ""
        number, group = divmod(place, 2**_GROUP_BITS)
        pane = self._schedule.pane_at(number)
        return replace(
            self._blank, pane=pane, writer=unique_name(), bits=bits, group=group, after=after, lineage=lineage
        )

    def start_afresh(self) -> None:
        """Forgets the shards that have been taken."""
        self._shards.clear()
        self._measure()

    def take_changed(self, through: int) -> list[Shard]:
        """The shards that have changed. Then forgets those that no event can reach, once all is complete so far."""
        self.fold()
        taken = [
            self._shards[place][after] for place, after in sorted(self._changed, key=lambda key: (key[0], -key[1]))
        ]
        self._changed.clear()
        open_from = (
            self._schedule.open_from(through) if self._schedule.windows.slides and through < LAST_TIME else through
        )
        for place, shards in list(self._shards.items()):
            base = max((after for after in shards if 0 < after <= through), default=0)
            self._shards[place] = {
                after: shard
                for after, shard in shards.items()
                if (shard.pane >= open_from and after >= base if after else shard.pane >= through)
            }
            if not self._shards[place]:
                del self._shards[place]
        self._measure()
        return taken

    def _measure(self) -> None:
        self.waiting_bytes = 0
        self.folded_bytes = sum(len(s.bits) + _OBJECT_BYTES for some in self._shards.values() for s in some.values())


def _by_place(occurrences: Ints) -> list[Ints]:
    if occurrences.min() >> _CELL_BITS == occurrences.max() >> _CELL_BITS:
        return [occurrences]
    occurrences.sort()
    return np.split(occurrences, np.flatnonzero(np.diff(occurrences >> _CELL_BITS)) + 1)
