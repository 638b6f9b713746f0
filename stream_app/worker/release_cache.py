"""The releases of the sketches topic by offset: recent ones from memory, and older ones from Kafka again."""

from collections import OrderedDict

from ..kafka.cluster import Cluster
from ..kafka.errors import KafkaAway, retry_while_away
from ..kafka.reading import records_of
from ..records.commits import Partition
from ..stages.logs import LATEST

_RECENT_BYTES = 16 * 2**20
_ENTRY_BYTES = 200


class ReleaseCache:
    def __init__(self, cluster: Cluster, partition: Partition) -> None:
        self._cluster, self._partition = cluster, partition
        self._recent: OrderedDict[int, bytes] = OrderedDict()
        self._bytes = 0
        self._fetched: dict[int, bytes | None] = {}  # a backfill needs one after another

    def forget(self) -> None:
        """The offsets may now hold other records."""
        self._recent.clear()
        self._bytes, self._fetched = 0, {}

    def remember(self, offset: int, value: bytes | None) -> None:
        if value and offset not in self._recent:
            self._recent[offset] = value
            self._bytes += len(value) + _ENTRY_BYTES
            while self._bytes > _RECENT_BYTES:
                self._bytes -= len(self._recent.popitem(last=False)[1]) + _ENTRY_BYTES

    async def value(self, offset: int) -> bytes | None:
        """None if it has left the topic."""
        if offset not in self._recent and offset not in self._fetched:
            self._fetched = await retry_while_away(self._read_again, offset)
        return self._recent.get(offset) or self._fetched.get(offset)

    def _read_again(self, offset: int) -> dict[int, bytes | None]:
        found, size = {}, 0
        if not self._cluster.describe([self._partition.topic]):
            return {}
        if not (fetches := self._cluster.fetch({self._partition: offset})):
            if self._cluster.offsets({self._partition: LATEST})[self._partition] > offset:
                raise KafkaAway(f"cannot read {self._partition.topic} again; check that Kafka is healthy")
            return {}
        for record in records_of(fetches[0]):
            found[record.offset], size = record.value, size + len(record.value or b"") + _ENTRY_BYTES
            if size > _RECENT_BYTES:
                break
        return found
