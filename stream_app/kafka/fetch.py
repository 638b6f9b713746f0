"""One partition's share of a fetch."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from korsketch import KorsketchError

from ..records.commits import Partition
from .batches import PIECE_BYTES, Corrupt, Piece, RecordBatch
from .record_columns import Records

log = logging.getLogger(__name__)
_SLICE_RECORDS, _SLICE_BYTES = 16384, 2 * PIECE_BYTES  # a compressed fetch can hold far more than its size suggests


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

    def slices(self, position: int) -> Iterator[tuple[Records, int]]:
        """The committed records from `position` on, and the position after each slice of them."""
        pieces: list[Piece] = []
        count = size = 0
        for batch, payload in self._pieces(position):
            pieces.append((batch, payload))
            count, size = count + batch.size, size + len(payload)
            if count >= _SLICE_RECORDS or size >= _SLICE_BYTES:
                records, pieces, count, size = self._records(pieces, position), [], 0, 0
                yield records, max(batch.next_offset, position)
        yield self._records(pieces, position), self.end  # past any markers, gaps and aborted records

    def _pieces(self, position: int) -> Iterator[Piece]:
        for batch in self._committed():
            if batch.next_offset <= position:
                continue
            try:
                yield from batch.pieces()
            except Corrupt:
                yield self._given_up(batch)

    def _records(self, pieces: list[Piece], position: int) -> Records:
        try:
            return Records(pieces, position)
        except Corrupt:
            return Records([piece if _is_sound(piece) else self._given_up(piece[0]) for piece in pieces], position)

    def _given_up(self, batch: RecordBatch) -> Piece:
        """Its checksum holds, so its producer wrote it so. That must not stop the reading of everyone else's."""
        log.error(
            "Lost input: the batch of %s partition %d that ends at offset %d is malformed; correct its producer",
            *self.partition,
            batch.next_offset - 1,
        )
        return batch.emptied()

    def _committed(self) -> Iterator[RecordBatch]:
        upcoming = sorted(self.aborted, key=lambda transaction: -transaction[1])
        aborting = set()
        for batch in self.batches or ():
            if not batch.is_intact():
                raise KorsketchError(
                    f"{self.partition.topic} partition {self.partition.partition} is corrupt at offset "
                    f"{batch.base_offset}, or in the format of Kafka 0.10; repair the log, or copy it to a new topic"
                )
            while upcoming and upcoming[-1][1] < batch.next_offset:
                aborting.add(upcoming.pop()[0])
            if batch.is_control:
                if _is_abort(batch):
                    aborting.discard(batch.producer)
            elif not (batch.producer in aborting and batch.is_transactional):
                yield batch


def _is_sound(piece: Piece) -> bool:
    try:
        Records([piece])
    except Corrupt:
        return False
    return True


def _is_abort(marker: RecordBatch) -> bool:
    """By the key of its record: the version 0, and the type 0."""
    try:
        return bytes(4) in Records(list(marker.pieces())).keys.each
    except Corrupt:
        return False
