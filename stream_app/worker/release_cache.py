"""The releases of the sketches topic by offset: recent ones from memory, and older ones from Kafka again."""

from collections import OrderedDict
from contextlib import ExitStack
from typing import Any

from kafka import TopicPartition

from ..config.model import Connection
from ..kafka.clients import PATIENCE_MS, open_reader
from ..kafka.errors import KafkaAway, Unreadable, explained, retry_while_away
from ..stages.ingest.progress import Partition

_RECENT_BYTES = 16 * 2**20
_ENTRY_BYTES = 200


class ReleaseCache:
    def __init__(self, connection: Connection, partition: Partition) -> None:
        self._connection, self._where = connection, TopicPartition(*partition)
        self._recent: OrderedDict[int, bytes] = OrderedDict()
        self._bytes = 0
        self._reader: Any = None  # kept open, as a backfill may need it for every merge
        self._next: int | None = None
        self._closing = ExitStack()

    def forget(self) -> None:
        """The offsets may now hold other records."""
        self._recent.clear()
        self._bytes, self._next = 0, None

    def remember(self, offset: int, value: bytes | None) -> None:
        if value and offset not in self._recent:
            self._recent[offset] = value
            self._bytes += len(value) + _ENTRY_BYTES
            while self._bytes > _RECENT_BYTES:
                self._bytes -= len(self._recent.popitem(last=False)[1]) + _ENTRY_BYTES

    async def value(self, offset: int) -> bytes | None:
        """None if it has left the topic, or cannot be read."""
        return self._recent.get(offset) or await retry_while_away(self._read_again, offset)

    def _read_again(self, offset: int) -> bytes | None:
        try:
            with explained(self._connection):
                return self._read(offset)
        except (KafkaAway, Unreadable) as error:
            self._reader = None
            self._closing.close()
            if isinstance(error, KafkaAway):
                raise
            return None

    def _read(self, offset: int) -> bytes | None:
        if self._reader is None:
            self._reader = self._closing.enter_context(open_reader(self._connection))
            self._reader.assign([self._where])
        if offset != self._next:  # else the reader has it already, as a seek drops what it has fetched
            self._reader.seek(self._where, offset)
        self._next = None
        # Only the one is decoded, so that a stranger's record after it does no harm.
        for record in self._reader.poll(PATIENCE_MS, max_records=1).get(self._where, ()):
            self._next = record.offset + 1
            value: bytes | None = record.value
            return value if record.offset == offset else None
        if (self._reader.position(self._where, timeout_ms=PATIENCE_MS) or 0) <= offset:
            raise KafkaAway(f"cannot read {self._where.topic} again; check that Kafka is healthy")
        return None
