"""Delivers a stage's records, and knows when they have arrived."""

import asyncio
from collections import defaultdict
from typing import Any

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaConnectionError, KafkaTimeoutError, UnknownTopicOrPartitionError

from ..config.model import Connection
from ..kafka.clients import client_options
from ..stages.outgoing import Outgoing, Steps

_LOG_APPEND_TIME = 1
_BATCH_BYTES = 900_000  # under Kafka's default limit of 1 MB


class Outbox:
    def __init__(self, connection: Connection) -> None:
        self._options = client_options(connection)
        self._producer: Any = None

    async def start(self) -> None:
        while True:
            # An idempotent producer keeps each partition's order, and retries for as long as it takes.
            self._producer = AIOKafkaProducer(
                **self._options, enable_idempotence=True, max_batch_size=_BATCH_BYTES, retry_backoff_ms=250
            )
            try:
                await self._producer.start()
                return
            except KafkaConnectionError:
                await self._producer.stop()
                await asyncio.sleep(1)

    async def deliver(self, steps: Steps) -> None:
        for step in steps:
            places = defaultdict(list)
            for record in step:
                places[record.topic, record.partition].append(record)
            await asyncio.gather(*(self._deliver(records) for records in places.values()))

    async def broker_time(self, topic: str) -> int | None:
        """The stamp on a tombstone that deletes nothing; None unless the topic is set to LogAppendTime."""
        answer = await self._deliver([Outgoing(topic, 0, b"clock", None)])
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
            except (KafkaTimeoutError, UnknownTopicOrPartitionError):  # the broker is away; nothing was queued
                await asyncio.sleep(1)
        return await delivery
