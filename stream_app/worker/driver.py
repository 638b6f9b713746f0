"""Makes Faust hand over whole fetches. Our use of private parts of Faust and aiokafka is here and in network.py.

Faust's own path costs about 200 µs a record, acks records that an agent failed on, and seeks to the committed
offsets after each rebalance. tests/worker/test_driver.py fails when something that this relies on moves.
"""

import asyncio
import logging
import math
import weakref
from collections.abc import AsyncIterator, Awaitable, Callable, Coroutine, Mapping
from functools import partial
from typing import Any, Protocol, TypeVar

import aiokafka
import faust
from aiokafka import errors
from aiokafka.producer.sender import SendProduceReqHandler
from faust.app import base
from faust.tables import TableManager
from faust.transport.drivers import aiokafka as stock
from faust.types import TP, Message

from ..inputs.events.batches import split_batches
from ..kafka.errors.verdicts import may_pass
from ..kafka.fetch import Fetch
from ..records.commits import Commit, Partition
from .network import Network

T = TypeVar("T")
# A subclass would log under this module's name, and so escape the filter on what libraries log.
_FAUST_LOG = logging.getLogger("faust")
_COMMIT_SECONDS = 2


class Listener(Protocol):
    positions: dict[Partition, int]

    async def on_assigned(self, partitions: list[Partition]) -> None: ...
    async def on_revoked(self) -> None: ...


class _Batches:
    """Stands in for aiokafka's MemoryRecords."""

    def __init__(self, data: bytes) -> None:
        self.batches = list(split_batches(bytes(data)))

    def has_next(self) -> bool:
        return bool(self.batches)

    def size_in_bytes(self) -> int:
        return 0  # aiokafka takes any more for a record too large to fetch, and would skip it


class _WholeFetch:
    """Stands in for aiokafka's PartitionRecords: an iterator whose one item is the whole fetch."""

    def __init__(self, partition: Any, records: _Batches, aborted: Any, offset: int, *_: object) -> None:
        self.next_fetch_offset, batches = offset, records.batches
        self._fetch = Fetch(Partition(*partition), offset, batches[-1].next_offset, batches, aborted or ())

    def __iter__(self) -> Any:
        self.next_fetch_offset = self._fetch.end
        yield self._fetch


def _keep_first_error(fetcher: Any, partition: Any, error: Exception) -> None:
    """When a leader moves, two tasks may answer for one partition. aiokafka asserts that they do not, and stops."""
    failure = aiokafka.consumer.fetcher.FetchError(error=error, backoff=fetcher._prefetch_backoff)
    fetcher._records.setdefault(partition, failure)


class _Protocol(aiokafka.conn.AIOKafkaProtocol):  # type: ignore[misc]
    def __init__(self, closed: Any, reader: Any, **options: Any) -> None:
        super().__init__(closed, reader, **options)
        reader.readexactly = partial(_read_exactly, weakref.proxy(reader))


async def _read_exactly(reader: Any, size: int) -> bytes:
    """asyncio's own grows one buffer to the size of a fetch, and copies it again each time."""
    parts, left = list[bytes](), size
    while left > 0:
        if not (part := await reader.read(left)):
            raise asyncio.IncompleteReadError(b"", size)
        parts.append(part)
        left -= len(part)
    return b"".join(parts)


def patch_aiokafka() -> None:
    """For the whole process, so only a worker calls it, before it makes its clients."""
    aiokafka.conn.READER_LIMIT = 2**24  # else it stops and restarts the socket at every 128 KiB of a fetch
    aiokafka.conn.AIOKafkaProtocol = _Protocol
    aiokafka.consumer.fetcher.MemoryRecords = _Batches
    aiokafka.consumer.fetcher.PartitionRecords = _WholeFetch
    aiokafka.consumer.fetcher.Fetcher._set_error = _keep_first_error
    aiokafka.consumer.consumer.AIOKafkaClient = aiokafka.producer.producer.AIOKafkaClient = Network
    SendProduceReqHandler._can_retry = lambda _, error, batch: may_pass(error)
    logging.getLogger("mode.timers").setLevel(logging.ERROR)  # it warns of each tick that waits for its turn


def tireless_producer(**options: Any) -> Any:
    """Sends a batch again, under the same sequence number, until it has arrived or can never.

    So a broker drops any copy that comes late, by whatever way, and a partition's records keep their order.
    """
    producer = aiokafka.AIOKafkaProducer(**options, enable_idempotence=True)
    producer._message_accumulator._batch_ttl = math.inf
    return producer


class _Thread(stock.AIOKafkaConsumerThread):
    logger = _FAUST_LOG
    app: "FetchingApp"

    async def on_start(self) -> None:
        await super().on_start()
        # One unread answer from each broker. Else a backlog is fetched ahead for every partition, whatever the memory.
        self.client._fetcher._prefetch_backoff = 3600

    def _create_worker_consumer(self, transport: object) -> Any:
        return aiokafka.AIOKafkaConsumer(**self.app.consumer_options)

    @property
    def client(self) -> Any:
        return self._ensure_consumer()

    async def run(self, work: Coroutine[Any, Any, T]) -> T:
        return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self.thread_loop))

    async def fetches(self) -> list[Fetch]:
        if (fetching := self.client._fetcher.error_future).done() and not fetching.cancelled():
            fetching.result()  # else nobody would hear of its failure
        try:
            fetches = [fetch for (fetch,) in (await self.client.getmany(timeout_ms=1000)).values()]
        except errors.NoOffsetForPartitionError:  # the seek is on its way
            return []
        except errors.ConsumerStoppedError:  # it has left its group, and the process is ending
            return await asyncio.Future[list[Fetch]]()
        except errors.OffsetOutOfRangeError as error:
            return [Fetch(Partition(*where), offset, offset, None) for where, offset in error.args[0].items()]
        except errors.KafkaError as error:
            if not may_pass(error):
                raise
            await self.rejoin()  # which also restarts the task that failed
            await asyncio.sleep(0.25)
            return []
        for fetch in fetches:
            fetch.highwater = self.client.highwater(aiokafka.TopicPartition(*fetch.partition))
        return fetches

    async def move(self, positions: Mapping[Partition, int | None]) -> None:
        for partition, offset in positions.items():
            if (where := aiokafka.TopicPartition(*partition)) in self.client.assignment():
                if offset is None:
                    self.client.pause(where)
                else:
                    self.client.seek(where, offset)
                    self.client.resume(where)

    async def store(self, commits: Mapping[Partition, Commit]) -> bool:
        try:
            async with asyncio.timeout(_COMMIT_SECONDS):  # aiokafka would try for ever, for a deleted topic too
                await self.client.commit({aiokafka.TopicPartition(*p): tuple(commit) for p, commit in commits.items()})
        except (errors.KafkaError, TimeoutError) as error:
            if may_pass(error) or isinstance(error, errors.IllegalStateError):  # the second: they have moved on
                return False
            raise
        return True

    async def rejoin(self) -> None:
        self.client._coordinator.request_rejoin()


class FetchingConsumer(stock.Consumer):
    logger = _FAUST_LOG
    app: "FetchingApp"
    _thread: _Thread

    def _new_consumer_thread(self) -> _Thread:
        return _Thread(self, loop=self.loop, beacon=self.beacon)

    async def getmany(self, timeout: float) -> AsyncIterator[tuple[TP, Message]]:
        for fetch in await self._thread.run(self._thread.fetches()):
            # Faust drops a message only when a rebalance begins, and each one ends with a seek.
            await self.can_resume_flow.wait()
            if fetch.partition in self.app.listener.positions:
                # The offset is constant because Faust would drop a fetch that a seek brings again.
                message = Message(*fetch.partition, 0, 0, 0, None, None, fetch, None, 0, 0)  # type: ignore[arg-type]
                message.generation_id = self.app.consumer_generation_id
                yield message.tp, message

    async def on_partitions_revoked(self, revoked: set[TP]) -> None:
        await super().on_partitions_revoked(revoked)
        await self.app.listener.on_revoked()

    async def on_partitions_assigned(self, assigned: set[TP], generation_id: int = 0) -> None:
        await self.app.listener.on_assigned(sorted(Partition(*each) for each in assigned))
        await super().on_partitions_assigned(assigned, generation_id)

    async def seek_to_committed(self) -> Mapping[TP, int]:
        await self.move(dict(self.app.listener.positions))
        return {}

    def on_buffer_full(self, tp: TP) -> None:
        """The agent's short queue is all the back pressure we need."""

    async def verify_all_partitions_active(self) -> None:
        """Faust's check reads acks, and we send none."""

    async def move(self, positions: Mapping[Partition, int | None]) -> None:
        """Seeks each partition, or pauses it for None."""
        await self._thread.run(self._thread.move(positions))

    async def store(self, commits: Mapping[Partition, Commit]) -> bool:
        """Whether it is known to have worked. If not, some records may be read again, which is harmless."""
        return not commits or await self._thread.run(self._thread.store(commits))

    async def rejoin(self) -> None:
        """Gives up the partitions, and asks for them again."""
        await self._thread.run(self._thread.rejoin())

    async def leave_group(self) -> None:
        self.stop_flow()
        await self._thread.run(self._thread.client.stop())


class _Transport(stock.Transport):
    Consumer = FetchingConsumer


class _NoTables(TableManager):
    logger = _FAUST_LOG

    async def on_start(self) -> None:
        """Faust's own first waits a second for tables to be declared, and the group is joined only after that."""
        await self._update_channels()
        await self.recovery.start()


class FetchingApp(faust.App):
    """A Faust app whose agents get a `Fetch` as each value, and commit for themselves."""

    logger = _FAUST_LOG

    class BootStrategy(base.BootStrategy):
        enable_kafka_producer = False  # it is not idempotent, and a failed delivery does not stop it

    def __init__(self, listener: Listener, consumer_options: dict[str, Any]) -> None:
        super().__init__(
            consumer_options["group_id"],
            loop=asyncio.get_running_loop(),
            key_serializer="raw",
            value_serializer="raw",
            web_enabled=False,
            topic_allow_declare=False,
            topic_disable_leader=True,
            stream_wait_empty=False,
            stream_recovery_delay=0,
            stream_buffer_maxsize=2,
            broker_commit_interval=3600,
            TableManager=_NoTables,
        )
        self.listener = listener
        self.consumer_options = consumer_options | {"enable_auto_commit": False, "auto_offset_reset": "none"}

    @property
    def fetcher(self) -> FetchingConsumer:
        assert isinstance(self.consumer, FetchingConsumer)
        return self.consumer

    def fetch_agent(self, topics: list[str], take: Callable[[Fetch], Awaitable[None]]) -> None:
        async def agent(stream: Any) -> None:
            async for fetch in stream:
                await take(fetch)

        schema: Any = faust.Schema()
        schema.loads_value = lambda app, message, **_: message.value
        self.agent(self.topic(*topics, schema=schema, acks=False), name=self.conf.id)(agent)

    def _new_transport(self) -> _Transport:
        return _Transport(self.conf.broker_consumer, self)

    def _create_directories(self) -> None:
        """There are no tables to store."""
