"""Wires the merge stage to Kafka. It needs rights to the two public topics and its group alone."""

import asyncio
import hashlib
import logging
from collections.abc import Iterator

import msgspec
from prometheus_client.metrics_core import Metric

from ..config.model import Config
from ..kafka.cluster import Cluster
from ..kafka.fetch import Fetch
from ..records.commits import Commit, Partition, read_answered, write_answered
from ..stages.logs import EARLIEST
from ..stages.merge.stage import Absence, Merge
from ..windows.times import SECOND, now, rfc3339
from . import metrics
from .outbox import Outbox
from .release_cache import ReleaseCache
from .role import Role

log = logging.getLogger(__name__)
_COMMIT_EVERY = 2 * SECOND


class MergeRole(Role):
    name = "merge"

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox) -> None:
        # Workers with other streams or merges must not take the partition from this one, or move its offset.
        digests = sorted(terms.digest.hex() for terms in config.alliances.values())
        work = hashlib.sha256(msgspec.json.encode([sorted(config.streams), config.merges, *digests], order="sorted"))
        group = f"{config.prefix}.merge.{work.hexdigest()[:12]}"
        super().__init__(config, cluster, outbox, group, [config.topics.sketches])
        self._partition = Partition(config.topics.sketches, 0)
        self._cache = ReleaseCache(cluster, self._partition)
        self._reset(answered=0)

    def _reset(self, answered: int) -> None:
        self._stage, self._answered = Merge(self.config), answered
        self._cache.forget()
        self._committed_at = 0
        self._absences: set[Absence] = set()
        self._committed: Commit | None = None

    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        commits = await self.commits(partitions)
        self._reset(read_answered(commits.get(self._partition)))
        earliest = await asyncio.to_thread(self.cluster.offsets, dict.fromkeys(partitions, EARLIEST))
        return earliest | {partition: commit.offset for partition, commit in commits.items()}

    async def take(self, fetch: Fetch) -> None:
        for records, position in fetch.slices(self.positions[fetch.partition]):
            estimates = []
            found = ((record.offset, record.value) for record in records)
            if fetch.partition == self._partition:
                for offset, value in found:
                    self._cache.remember(offset, value)
                    for ready in self._stage.read(offset, value):
                        if offset >= self._answered:
                            values = [await self._cache.value(each) for each in ready.offsets]
                            estimates += self._stage.answer(ready, values)
            await self.outbox.deliver([estimates])
            self.positions[fetch.partition] = position

    async def tick(self) -> None:
        if now() - self._committed_at >= _COMMIT_EVERY:
            await self.finish()
            # Shares come a moment apart, so only an absence that lasts is told.
            before, self._absences = self._absences, set(self._stage.absences())
            lasting = sorted(before & self._absences, reverse=True)
            for (name, partner), as_of in {(a.name, p): a.as_of for a in lasting for p in a.partners}.items():
                log.warning("merges.%s waits for the share of %s, for a figure as of %s", name, partner, rfc3339(as_of))

    async def finish(self) -> None:
        """Commits the oldest release that still waits, and notes how far the answers have been delivered."""
        if (position := self.positions.get(self._partition)) is not None:
            waiting = self._stage.oldest_waiting
            commit = Commit(position if waiting is None else waiting, write_answered(max(position, self._answered)))
            if commit != self._committed and await self.commit({self._partition: commit}):
                self._committed = commit
            self._committed_at = now()

    async def skip(self, partition: Partition, earliest: int) -> None:
        log.warning("%s no longer holds offset %d; merging what it holds", partition.topic, self.positions[partition])
        self._reset(self._answered if earliest > self.positions[partition] else 0)

    def metrics(self) -> Iterator[Metric]:
        yield metrics.waiting({(): self._stage.waiting})
        missing = {(name, partner): 0 for name in self.config.alliances for partner in self.config.merges[name]}
        for absence in self._stage.absences():
            for partner in absence.partners:
                missing[absence.name, partner] += 1
        yield metrics.missing_shares(missing)
        yield metrics.ignored({(): self._stage.ignored})
