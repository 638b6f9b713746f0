"""One partition's share of a fetch."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from korsketch import KorsketchError

from ..stages.ingest.progress import Partition
from .batches import PIECE_BYTES, Corrupt, RecordBatch
from .record_columns import Records

_SLICE_RECORDS, _SLICE_BYTES = 16384, PIECE_BYTES  # a compressed fetch can hold far more than its size suggests
_ABORT = b"\0\0\0\0"  # the key of the marker: its version, and its type


@dataclass(repr=False)  # Faust logs its messages, and this one holds ids
class Fetch:
    partition: Partition
    start: int
    end: int
    batches: list[RecordBatch] | None  # None when `start` is no longer, or not yet, in the log
    aborted: Sequence[tuple[int, int]] = ()  # each transaction's producer and first offset
    highwater: int = 0

    def slices(self, position: int) -> Iterator[tuple[Records, int]]:
        """The committed records from `position` on, and the position after each slice of them."""
        batches, payloads, count, size, reached = [], [], 0, 0, self.start
        try:
            for whole in self._committed():
                for batch, payload in whole.pieces():
                    batches.append(batch)
                    payloads.append(payload)
                    count, size = count + batch.size, size + len(payload)
                    if count >= _SLICE_RECORDS or size >= _SLICE_BYTES:
                        records, reached = Records(batches, payloads, position), batch.next_offset
                        batches, payloads, count, size = [], [], 0, 0
                        yield records, max(reached, position)
            yield Records(batches, payloads, position), self.end  # past any markers, gaps and aborted records
        except Corrupt:
            raise self._corrupt(f"at or after offset {reached}") from None

    def _corrupt(self, place: str) -> KorsketchError:
        return KorsketchError(
            f"{self.partition.topic} partition {self.partition.partition} is corrupt {place}, "
            "or in the format of Kafka 0.10; repair the log, or copy it to a new topic"
        )

    def _committed(self) -> Iterator[RecordBatch]:
        upcoming = sorted(self.aborted, key=lambda transaction: -transaction[1])
        aborting = set()
        for batch in self.batches or ():
            if not batch.is_intact():
                raise self._corrupt(f"at offset {batch.base_offset}")
            while upcoming and upcoming[-1][1] < batch.next_offset:
                aborting.add(upcoming.pop()[0])
            if batch.is_control:
                if any(_ABORT in Records([piece], [payload]).keys.each for piece, payload in batch.pieces()):
                    aborting.discard(batch.producer)
            elif not (batch.producer in aborting and batch.is_transactional):
                yield batch
