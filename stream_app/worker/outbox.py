"""Delivers a stage's records, and knows when they have arrived."""

import asyncio
import threading
from collections import defaultdict
from collections.abc import Coroutine
from typing import Any, TypeVar

from aiokafka.errors import KafkaError

from ..config.model import Connection
from ..kafka.clients import client_options
from ..kafka.errors.verdicts import may_pass
from ..records.outgoing import Outgoing, Steps
from ..records.shards import clock_record
from .driver import tireless_producer
from .health import Waits
from .network import METADATA_EVERY_MS

T = TypeVar("T")
_LOG_APPEND_TIME = 1
_BATCH_BYTES = 900_000  # under Kafka's default limit of 1 MB
_REQUEST_MS = 30_000


class Outbox:
    """It has one producer for life, on a thread of its own, so that a busy agent does not hold up each exchange."""

    def __init__(self, connection: Connection) -> None:
        self._options = client_options(connection) | {"max_batch_size": _BATCH_BYTES, "retry_backoff_ms": 250}
        self._options |= {"request_timeout_ms": _REQUEST_MS, "metadata_max_age_ms": METADATA_EVERY_MS}
        self._producer: Any = None
        self._loop = asyncio.new_event_loop()
        self.waits = Waits()

    async def _run(self, work: Coroutine[Any, Any, T]) -> T:
        with self.waits.during("Kafka to take its records"):
            return await asyncio.wrap_future(asyncio.run_coroutine_threadsafe(work, self._loop))

    async def start(self) -> None:
        threading.Thread(target=self._loop.run_forever, name="outbox", daemon=True).start()
        await self._run(self._start())

    async def _start(self) -> None:
        while True:
            self._producer = tireless_producer(**self._options)
            try:
                await self._producer.start()
                return
            except KafkaError as error:
                if not may_pass(error):
                    raise
                await self._producer.stop()  # it has sent no record
                await asyncio.sleep(1)

    async def deliver(self, steps: Steps) -> None:
        if any(steps):
            await self._run(self._deliver_steps(steps))

    async def _deliver_steps(self, steps: Steps) -> None:
        for step in steps:
            places = defaultdict(list)
            for record in step:
                places[record.topic, record.partition].append(record)
            await asyncio.gather(*(self._deliver(records) for records in places.values()))

    async def broker_time(self, topic: str) -> int | None:
        """None unless the topic is set to LogAppendTime."""
        answer = await self._run(self._deliver([clock_record(topic, 0)]))
        return int(answer.timestamp) if answer.timestamp_type == _LOG_APPEND_TIME else None

    async def _deliver(self, records: list[Outgoing]) -> Any:
        batch = self._producer.create_batch()
        for record in records:
            while batch.append(key=record.key, value=record.value, timestamp=None) is None:
                await self._send(batch, record)
                batch = self._producer.create_batch()
        return await self._send(batch, records[0])

    async def _send(self, batch: Any, like: Outgoing) -> Any:
        while True:
            try:
                delivery = await self._producer.send_batch(batch, like.topic, partition=like.partition)
                break
            except KafkaError as error:  # nothing was queued
                if not may_pass(error):
                    raise
                await asyncio.sleep(1)
        return await delivery
