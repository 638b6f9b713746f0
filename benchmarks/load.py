"""Fills topics far faster than a producer could, by sending record batches that are built ahead."""

import asyncio
import time
from collections.abc import Iterable, Iterator
from itertools import islice

from aiokafka.client import AIOKafkaClient
from aiokafka.protocol.produce import ProduceRequest
from aiokafka.record.default_records import DefaultRecordBatchBuilder

START = 1_767_225_600_000  # 2026-01-01T00:00:00Z; every event is in the hour after it
DISTINCT = 1_000_000
COUNTRIES = ["DE", "FR", "US", "GB", "JP", "BR", "IN", "ES", "IT", "CA"]
_EVENT = (
    b'{"user":%s,"ts":%d,"country":"%s","page":"/catalogue/items/%09d",'
    b'"agent":"Mozilla/5.0 (X11; Linux) Firefox/140","ms":%d}'
)


def visits(count: int, text_ids: bool = True, bad_every: int = 0) -> Iterator[tuple[int, bytes]]:
    """Timestamps and values of about 150 bytes. Each run of a million events has every id once."""
    countries = [country.encode() for country in COUNTRIES]
    for n in range(count):
        number, moment = n * 7919 % DISTINCT, START + n * 3_000_000 // count
        user = b'"user-%09d"' % number if text_ids else b"%d" % (10**11 + number * 104_729)
        value = _EVENT % (user, moment, countries[number % 10], n % 50_000, n % 1000)
        yield moment, value[:-9] if bad_every and n % bad_every == 0 else value


def batches(events: Iterable[tuple[int, bytes]], size: int = 100) -> Iterator[bytes]:
    """100 of these events are 16 kB, the default batch of Kafka's own producer."""
    events = iter(events)
    while some := list(islice(events, size)):
        builder = DefaultRecordBatchBuilder(2, 0, 0, -1, -1, -1, 2**20)
        for offset, (moment, value) in enumerate(some):
            builder.append(offset, moment, None, value, [])
        yield bytes(builder.build())


def send(bootstrap: str, topic: str, partitions: int, built: Iterable[bytes], batches_a_second: float = 1e9) -> None:
    async def run() -> None:
        client, rest, began, sent = AIOKafkaClient(bootstrap_servers=bootstrap), iter(built), time.monotonic(), 0
        await client.bootstrap()
        try:
            while some := list(islice(rest, partitions)):
                answer = await client.send(1, ProduceRequest(None, 1, 30_000, [(topic, list(enumerate(some)))]))
                assert not any(partition[1] for partition in answer.topics[0][1]), answer
                sent += len(some)
                await asyncio.sleep(max(began + sent / batches_a_second - time.monotonic(), 0))
        finally:
            await client.close()

    asyncio.run(run())
