"""A cluster's topics, as the log that start-up runs over."""

import time
from collections.abc import Collection, Iterable, Iterator, Mapping

from kafka import KafkaProducer

from ..inputs.events.record import Record
from ..records.commits import Commit, Partition
from ..records.outgoing import Outgoing
from ..stages.logs import EARLIEST, LATEST
from ..windows.times import now
from .clients import PATIENCE_MS, connect
from .cluster import Cluster
from .errors import AccessRefused, explained
from .reading import read_whole

_SAMPLE_BYTES, _SAMPLE_SECONDS = 32 * 2**20, 5
_SCAN_SECONDS = 2  # of a partition


class KafkaLog:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster

    def now(self) -> int:
        return now()

    def partitions(self, topics: Collection[str]) -> list[Partition]:
        counts = self._cluster.partition_counts(topics) if topics else {}
        return [Partition(topic, number) for topic, count in sorted(counts.items()) for number in range(count)]

    def offsets(self, wanted: Mapping[Partition, int]) -> dict[Partition, int]:
        return self._cluster.offsets(wanted)

    def read(self, partition: Partition, position: int = 0) -> Iterator[Record]:
        return read_whole(self._cluster, partition, position)

    def sample(self, ranges: Mapping[Partition, range], enough: int) -> dict[Partition, list[Record]]:
        positions, found, size = {p: each.start for p, each in ranges.items()}, {p: list[Record]() for p in ranges}, 0
        deadline = time.monotonic() + _SAMPLE_SECONDS
        while time.monotonic() < deadline and (unread := {p: at for p, at in positions.items() if at < ranges[p].stop}):
            for fetch in self._cluster.fetch(unread):
                where = fetch.partition
                for records, positions[where] in fetch.slices(fetch.start):
                    records = [record for record in records if record.offset < ranges[where].stop]
                    found[where] += records
                    if (size := size + sum(len(record.value or b"") for record in records)) >= _SAMPLE_BYTES:
                        return found
                    if positions[where] >= ranges[where].stop or len(found[where]) >= enough:
                        found[where], positions[where] = found[where][:enough], ranges[where].stop
                        break
        return found

    def append(self, records: Iterable[Outgoing]) -> None:
        # A repeat is harmless. One request at a time keeps the order through a retry.
        options = {"acks": "all", "enable_idempotence": False, "max_in_flight_requests_per_connection": 1}
        options |= {"max_block_ms": PATIENCE_MS, "allow_auto_create_topics": False}
        with explained(self._cluster.connection):
            producer = connect(KafkaProducer, self._cluster.connection, **options)
            try:
                for delivery in [producer.send(r.topic, r.value, r.key, partition=r.partition) for r in records]:
                    delivery.get(PATIENCE_MS / 1000)
            finally:
                producer.close(timeout=1)

    def commits(self, group: str, partitions: Collection[Partition]) -> dict[Partition, Commit]:
        return self._cluster.commits(group, partitions)

    def _settings(self, topic: str) -> dict[str, str]:
        try:
            return self._cluster.topic_settings(topic)[1]
        except AccessRefused:
            return {}

    def retention(self, topic: str) -> int | None:
        length = int(self._settings(topic).get("retention.ms") or -1)
        return length if length > 0 else None

    def compacted_until(self, partition: Partition, since: int) -> int:
        """Compaction leaves gaps in the offsets. A short scan looks for them."""
        if "compact" not in self._settings(partition.topic).get("cleanup.policy", "compact"):
            return 0
        first, start, end = (self.offsets({partition: at})[partition] for at in (since, EARLIEST, LATEST))
        found, position, deadline = 0, max(first - 1, start), time.monotonic() + _SCAN_SECONDS
        while first >= 0 and position < end and time.monotonic() < deadline:
            for fetch in self._cluster.fetch({partition: position}, committed=False):
                for batch in fetch.batches or ():
                    if batch.base_offset > position or batch.size <= batch.last_offset_delta:
                        found = max(found, min(batch.max_timestamp, now()) + 1)
                    position = batch.next_offset
        return found
