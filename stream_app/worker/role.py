"""What the three roles share: a Faust app with one agent and one timer, in a consumer group of its own."""

import asyncio
import logging
from abc import ABC, abstractmethod
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from typing import ClassVar

from prometheus_client.metrics_core import Metric

from ..config.model import Config
from ..kafka.clients import client_options
from ..kafka.cluster import EARLIEST, Cluster
from ..kafka.errors import retry_while_away
from ..kafka.fetch import Fetch
from ..stages.ingest.progress import Partition
from .driver import FetchingApp
from .outbox import Outbox

log = logging.getLogger(__name__)
_TICK_SECONDS = 0.1


class Role(ABC):
    name: ClassVar[str]
    fetch_min_bytes: ClassVar[int] = 1

    def __init__(self, config: Config, cluster: Cluster, outbox: Outbox, group: str, topics: list[str]) -> None:
        self.config, self.cluster, self.outbox, self.group = config, cluster, outbox, group
        self.positions: dict[Partition, int] = {}
        self.has_joined = False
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
                "metadata_max_age_ms": 5000,  # how soon new partitions are noticed
                "retry_backoff_ms": 250,
                "max_partition_fetch_bytes": 2 * 2**20,
                "fetch_max_bytes": 4 * 2**20,
                "fetch_min_bytes": self.fetch_min_bytes,
                # A partition whose last fetch is still unread sits out the next one, so none may wait long.
                "fetch_max_wait_ms": 100,
            },
        )
        self.app.fetch_agent(topics, self._on_fetch)
        self.app.timer(_TICK_SECONDS, name=self.name)(self._on_timer)

    @abstractmethod
    async def begin(self, partitions: list[Partition]) -> dict[Partition, int]:
        """Starts afresh on these partitions, and says where to read each from."""

    async def prepare(self, fetch: Fetch) -> None:  # noqa: B027
        """Waits, outside any turn, for what `take` will need."""

    @abstractmethod
    async def take(self, fetch: Fetch) -> None:
        """Reads the fetch from its partition's position on, and moves that."""

    @abstractmethod
    async def tick(self) -> None: ...

    @abstractmethod
    async def finish(self) -> None:
        """The partitions are about to go."""

    @abstractmethod
    def skip(self, partition: Partition, earliest: int) -> None:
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
    async def turn(self) -> AsyncIterator[None]:
        """One thing at a time, and nothing after a failure, since a later commit could pass lost records."""
        await self._lock.acquire()
        try:
            yield
        except BaseException as error:
            self._failure.set_exception(error if isinstance(error, Exception) else RuntimeError("interrupted"))
            if not isinstance(error, Exception):
                raise
        else:
            self._lock.release()

    async def on_assigned(self, partitions: list[Partition]) -> None:
        async with self.turn():
            self.positions, self.has_joined = await self.begin(partitions), True
            log.info("The %s role has %d partitions", self.name, len(partitions))

    async def on_revoked(self) -> None:
        async with self.turn():
            if self.positions:
                await self.finish()
            self.positions = {}

    async def _on_timer(self) -> None:
        async with self.turn():
            if self.positions:
                await self.tick()

    async def _on_fetch(self, fetch: Fetch) -> None:
        await self.prepare(fetch)
        async with self.turn():
            partition = fetch.partition
            position = self.positions.get(partition)
            if position is None:
                return
            if fetch.batches is None and fetch.start == position:
                earliest = (await retry_while_away(self.cluster.offsets, {partition: EARLIEST}))[partition]
                self.skip(partition, earliest)
                self.positions[partition] = earliest
            elif fetch.batches is not None and fetch.start <= position:
                if fetch.end > position:
                    await self.take(fetch)
                return
            # Whatever was fetched before a seek, nothing is ever skipped.
            await self.app.fetcher.move({partition: self.positions[partition]})
