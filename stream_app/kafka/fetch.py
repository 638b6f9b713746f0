"""One partition's share of a fetch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from ..inputs.events.batches import RecordBatch, slices
from ..inputs.events.record import Record
from ..records.commits import Partition

_ABORT = bytes(4)  # the key of a marker: the version 0, and the type 0


@dataclass(repr=False)  # Faust logs its messages, and this one holds ids
class Fetch:
    partition: Partition
    start: int
    end: int
    batches: list[RecordBatch] | None  # None when `start` is no longer, or not yet, in the log
    aborted: Sequence[tuple[int, int]] = ()  # each transaction's producer and first offset
    highwater: int = 0

    def cut(self, offset: int) -> tuple["Fetch", "Fetch"]:
        """At the last end of a batch up to `offset`. The second keeps every batch, as their markers end its aborts."""
        batches = [batch for batch in self.batches or () if batch.next_offset <= offset]
        middle = batches[-1].next_offset if batches else self.start
        return replace(self, end=middle, batches=batches), replace(self, start=middle)

    def slices(self, position: int) -> Iterator[tuple[list[Record], int]]:
        """The committed records from `position` on, and the position after each slice of them."""
        yield from slices(self.committed(position), position, str(self.partition))
        yield [], self.end  # past any markers, gaps and aborted records

    def committed(self, position: int) -> list[RecordBatch]:
        """The batches to read from `position` on. Their reader verifies them, and the others are verified here."""
        upcoming = sorted(self.aborted, key=lambda transaction: -transaction[1])
        aborting, found, where = set(), [], str(self.partition)
        for batch in self.batches or ():
            while upcoming and upcoming[-1][1] < batch.next_offset:
                aborting.add(upcoming.pop()[0])
            if batch.is_control:
                if any(each.key == _ABORT for some, _ in slices([batch], 0, where) for each in some):
                    aborting.discard(batch.producer)
            elif batch.next_offset <= position or (batch.producer in aborting and batch.is_transactional):
                batch.verify(where)
            else:
                found.append(batch)
        return found
