"""One partition's share of a fetch, with no Python work for each record."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

from aiokafka.record.control_record import ABORT_MARKER, ControlRecord

from korsketch import KorsketchError

from ..inputs.source import Event
from ..stages.progress import Partition

_SLICE = 4096  # records; a slice's objects then stay in the processor's cache


@dataclass(repr=False)  # Faust logs its messages, and this one holds ids
class Fetch:
    partition: Partition
    start: int
    end: int
    batches: list[Any] | None  # None when `start` is no longer, or not yet, in the log
    aborted: Sequence[tuple[int, int]] = ()  # each transaction's producer and first offset
    highwater: int = 0

    def slices(self, position: int) -> Iterator[tuple[list[Event], int]]:
        """The committed records from `position` on, and the position after each slice of them."""
        events: list[Event] = []
        for batch in self._committed():
            if batch.next_offset > position:
                is_whole = batch.base_offset >= position
                events += batch if is_whole else (event for event in batch if event.offset >= position)
            if len(events) >= _SLICE:
                yield events, batch.next_offset
                events = []
        yield events, self.end  # past any markers, gaps and aborted records at the end

    def _committed(self) -> Iterator[Any]:
        upcoming = sorted(self.aborted, key=lambda transaction: -transaction[1])
        aborting = set()
        for batch in self.batches or ():
            if not batch.validate_crc():
                raise KorsketchError(
                    f"{self.partition.topic} partition {self.partition.partition} is corrupt at offset "
                    f"{batch.base_offset}; repair the broker's log"
                )
            while upcoming and upcoming[-1][1] < batch.next_offset:
                aborting.add(upcoming.pop()[0])
            if batch.is_control_batch:
                # Compaction may have emptied the batch.
                if any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in batch):
                    aborting.discard(batch.producer_id)
            elif not (batch.is_transactional and batch.producer_id in aborting):
                yield batch
