"""What the three roles share: a Faust app with one agent and one timer, in a consumer group of its own."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator, Mapping
from contextlib import asynccontextmanager, contextmanager
from typing import ClassVar

from prometheus_client.metrics_core import Metric

from ..config.model import Config
from ..kafka.clients import client_options
from ..kafka.cluster import Cluster, Topic
from ..kafka.errors import KafkaAway, retry_while_away
from ..kafka.fetch import Fetch
from ..records.commits import Commit, Partition, is_of_another_topic, with_topic_id
from ..stages.logs import EARLIEST, LATEST, Away
from .driver import FetchingApp
from .health import Waits
from .network import METADATA_EVERY_MS
from .outbox import Outbox

log = logging.getLogger(__name__)
_TICK_SECONDS = 0.1


class Role(ABC):
    name: ClassVar[str]
    fetch_min_bytes: ClassVar[int] = 1
    partition_fetch_bytes: ClassVar[int] = 2 * 2**20

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox, group: str, topics: list[str]) -> None:
        self.config, self.cluster, self.outbox, self.group = config, cluster, outbox, group
        self.positions: dict[Partition, int] = {}
        self.has_joined, self.waits = False, Waits()
        self.waiting: set[str] = set()  # the streams that its log says are waiting
        self._topic_ids: dict[Partition, str | None] = {}  # when they were assigned; None for one that was gone
        self._has_backlog = self._is_working = False
        self._lock = asyncio.Lock()
        self._failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self.app = FetchingApp(
            self,
            client_options(config.connection)
            | {
                "group_id": group,
                "isolation_level": "read_committed",
                "session_timeout_ms": config.session_timeout,
                "heartbeat_interval_ms": min(config.session_timeout // 4, 1000),
                "request_timeout_ms": config.session_timeout + 30_000,
                "metadata_max_age_ms": METADATA_EVERY_MS,
                "retry_backoff_ms": 250,
                "max_partition_fetch_bytes": self.partition_fetch_bytes,
                "fetch_max_bytes": 2 * self.partition_fetch_bytes,
                "fetch_min_bytes": self.fetch_min_bytes,
                # A partition whose last fetch is still unread sits out the next one, so none may wait long.
                "fetch_max_wait_ms": 100,
            },
        )
        self.app.fetch_agent(topics, self.on_fetch)
        self.app.timer(_TICK_SECONDS, name=self.name)(self._on_timer)

    @abstractmethod
    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        """Starts afresh on these partitions, and says where to read each from. May raise KafkaAway."""

    @abstractmethod
    async def take(self, fetch: Fetch) -> None:
        """Reads the fetch from its partition's position on, and moves that."""

    @abstractmethod
    async def tick(self) -> None: ...

    @abstractmethod
    async def finish(self) -> None:
        """The partitions are about to go."""

    @abstractmethod
    async def skip(self, partition: Partition, earliest: int) -> None:
        """The position is not in the log. Reading will go on from `earliest`."""

    @abstractmethod
    def metrics(self) -> Iterator[Metric]: ...

    async def run(self) -> None:
        """Ends only by an error."""

        async def serve() -> None:
            await self.app.start()
            await self.app.wait_until_stopped()
            raise self.app.crash_reason or RuntimeError("Faust stopped")

        await asyncio.gather(serve(), self._failure)

    async def stop(self) -> None:
        await self.on_revoked()
        await self.app.fetcher.leave_group()

    @asynccontextmanager
    async def exclusive(self) -> AsyncIterator[None]:
        """One thing at a time, and nothing after a failure, since a later commit could pass lost records."""
        await self._lock.acquire()
        try:
            yield
        except BaseException as error:
            self.fail(error if isinstance(error, Exception) else RuntimeError("interrupted"))
            if not isinstance(error, Exception):
                raise
        else:
            self._lock.release()

    @contextmanager
    def working(self) -> Iterator[None]:
        """Meanwhile its partitions stand still, and Kafka is not to blame."""
        self._is_working = True
        try:
            yield
        finally:
            self._is_working = False

    def fail(self, error: BaseException) -> None:
        if not self._failure.done():
            self._failure.set_exception(error)

    async def on_assigned(self, partitions: list[Partition]) -> None:
        async with self.exclusive():
            while True:
                topics = await retry_while_away(self.cluster.describe, {partition.topic for partition in partitions})
                before, self._topic_ids = self._topic_ids, {where: _id_in(topics, where) for where in partitions}
                for topic in {p.topic for p, new in self._topic_ids.items() if new and (before.get(p) or new) != new}:
                    _say_made_again(topic)
                try:
                    self.positions = await self.begin([p for p in partitions if self._topic_ids[p] is not None])
                    break
                except Away as error:
                    log.warning("Waiting: %s", error)
                    await asyncio.sleep(0.5)
            self.has_joined = True
            self.waits.end("group")
            log.info("The %s role has %d partitions", self.name, len(partitions))

    async def on_revoked(self) -> None:
        self.waits.begin("group", "its consumer group")
        async with self.exclusive():
            if self.positions:
                await self.finish()
            self.positions = {}

    async def commits(self, partitions: list[Partition]) -> dict[Partition, Commit]:
        """But for those that were made for an earlier topic of the same name."""
        found = await asyncio.to_thread(self.cluster.commits, self.group, partitions)
        stale = {p for p, commit in found.items() if is_of_another_topic(commit, self._topic_ids[p] or "")}
        for topic in {partition.topic for partition in stale}:
            _say_made_again(topic)
        return {partition: commit for partition, commit in found.items() if partition not in stale}

    async def commit(self, commits: Mapping[Partition, Commit]) -> bool:
        return await self.app.fetcher.store({p: with_topic_id(c, self._topic_ids[p] or "") for p, c in commits.items()})

    async def survey(self, committed: bool = False) -> tuple[dict[str, Topic], dict[Partition, int]]:
        """The ends of those of its partitions that have a leader. Starts afresh if a topic has been made again."""
        ids = self._topic_ids
        if not ids:
            return {}, {}
        topics, ends = await asyncio.to_thread(self.cluster.survey, dict.fromkeys(ids, LATEST), committed)
        changed = {where for where, known in ids.items() if _id_in(topics, where) not in (known, None)}
        if changed and ids is self._topic_ids and not self.waits.has("group"):
            await self.app.fetcher.rejoin()
        return topics, {where: end for where, end in ends.items() if where not in changed}

    async def watch(self) -> None:
        """Notes the partitions that could be read, and do not move. In a backlog, they take turns."""
        _, ends = await self.survey(committed=True)
        had_backlog, self._has_backlog = self._has_backlog or self._is_working, False
        self.waits.compare({p: at for p, at in self.positions.items() if not (had_backlog and p in ends)}, ends)

    async def _on_timer(self) -> None:
        async with self.exclusive():
            if self.positions:
                await self.tick()

    async def on_fetch(self, fetch: Fetch) -> None:
        async with self.exclusive():
            partition = fetch.partition
            position = self.positions.get(partition)
            if position is None:
                return
            if fetch.batches is None and fetch.start == position:
                await self._find_place(partition)
            elif fetch.batches is not None and fetch.start <= position:
                if fetch.end > position:
                    await self.take(fetch)
                    self._has_backlog |= position < self.positions[partition] < fetch.highwater
                return
            # Whatever was fetched before a seek, nothing is ever skipped.
            await self.app.fetcher.move({partition: self.positions[partition]})

    async def _find_place(self, partition: Partition) -> None:
        """A broker says that the position is not in the log. It may be one that no longer leads."""
        try:
            earliest = (await asyncio.to_thread(self.cluster.offsets, {partition: EARLIEST}))[partition]
            end = (await self.survey())[1].get(partition)
        except KafkaAway:
            end = None
        if end is None:
            await asyncio.sleep(0.25)
        elif not earliest <= self.positions[partition] <= end:
            await self.skip(partition, earliest)
            self.positions[partition] = earliest


def _id_in(topics: Mapping[str, Topic], where: Partition) -> str | None:
    topic = topics.get(where.topic)
    return topic.id if topic and where.partition in topic.leaders else None


def _say_made_again(topic: str) -> None:
    log.warning("%s was deleted and made again; reading the new topic from its start", topic)
