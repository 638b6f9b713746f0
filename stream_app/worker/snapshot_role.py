"""Wires the snapshot stage to Kafka. It commits nothing: each assignment reads the private log from its start."""

import logging
from collections.abc import Iterator

from prometheus_client.metrics_core import Metric

from korsketch import KorsketchError

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.fetch import Fetch
from ..records.commits import Partition
from ..records.shards import START_AGAIN
from ..stages.snapshot.stage import Snapshots
from ..windows.times import SECOND, now
from . import metrics
from .outbox import Outbox
from .role import Role

log = logging.getLogger(__name__)
_OVERDUE_AFTER = 30 * SECOND


class SnapshotRole(Role):
    name = "snapshot"

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox) -> None:
        super().__init__(config, cluster, outbox, f"{config.prefix}.snapshot", [config.topics.shards])
        self._stages: dict[Partition, Snapshots] = {}
        self._stuck: set[tuple[str, int]] = set()
        self._checked = 0

    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        self._stages = {partition: Snapshots(self.config) for partition in partitions}
        return dict.fromkeys(partitions, 0)

    async def take(self, fetch: Fetch) -> None:
        for records, position in fetch.slices(self.positions[fetch.partition]):
            for record in records:
                self._stages[fetch.partition].read(record.key or b"", record.value)
            self.positions[fetch.partition] = position
        # The end must be the one in this very answer: compaction moves what the stage needs toward it.
        if fetch.end >= fetch.highwater:
            await self.outbox.deliver(self._stages[fetch.partition].act())

    async def tick(self) -> None:
        """Each step of a snapshot answers a record of the log. The clock only tells when one is overdue."""
        if now() - self._checked < _OVERDUE_AFTER:
            return
        self._checked, before, self._stuck = now(), self._stuck, set()
        for stage in self._stages.values():
            for name, as_of, cause in stage.waits():
                self._stuck.add((name, as_of))
                if (name, as_of) in before:
                    log.warning("%s waits for %s", name, cause)

    async def finish(self) -> None:
        self._stages = {}

    def skip(self, partition: Partition, earliest: int) -> None:
        raise KorsketchError(f"{partition.topic} has lost records, so a window could be released twice; {START_AGAIN}")

    def metrics(self) -> Iterator[Metric]:
        ledgers = {(name,): ledger for stage in self._stages.values() for name, ledger in stage.ledgers.items()}
        yield metrics.snapshot_age({name: (now() - ledger.done) / SECOND for name, ledger in ledgers.items()})
        yield metrics.epsilon_spent({name: ledger.epsilon_spent for name, ledger in ledgers.items()})
