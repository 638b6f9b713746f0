"""Fills topics far faster than a producer could, by sending record batches that are built ahead."""

import socket
import struct
import time
from collections.abc import Iterable, Iterator
from itertools import islice

from aiokafka.record.default_records import DefaultRecordBatchBuilder

START = 1_767_225_600_000  # 2026-01-01T00:00:00Z; every event is in the hour after it
DISTINCT = 1_000_000
COUNTRIES = ["DE", "FR", "US", "GB", "JP", "BR", "IN", "ES", "IT", "CA"]
LZ4 = 3
SHAPES = {  # the title of each, and the keys that read it
    "key": ("ids in keys", {"id_from": "key", "id": None}),
    "header": ("ids in one of two headers", {"id_from": "header"}),
    "array": ("two ids an event, in an array", {"id": "users[]"}),
    "batch": ("ten events a record, in an array", {"events": "batch[]"}),
    "forgiving": ("1% of events with a NaN", {}),
}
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


def reshaped(events: Iterable[tuple[int, bytes]], shape: str) -> Iterator[tuple]:
    """Visits with text ids, as one of SHAPES has them. A key and headers follow the value."""
    events = iter(events)
    for n, (moment, value) in enumerate(events):
        user, rest = value[9:23], value[25:]
        if shape == "key":
            yield moment, b"{" + rest, user
        elif shape == "header":
            yield moment, b"{" + rest, None, [("trace", b"%016x" % n), ("user", user)]
        elif shape == "array":
            yield moment, b'{"users":["%s","user-%09d"],%s' % (user, n % DISTINCT, rest)
        elif shape == "batch":
            yield moment, b'{"batch":[%s]}' % b",".join([value, *(other for _, other in islice(events, 9))])
        else:
            yield moment, value[:-1] + b',"score":NaN}' if n % 100 == 0 else value


def batches(events: Iterable[tuple], size: int = 100, codec: int = 0) -> Iterator[bytes]:
    """100 visits are 16 kB, the default batch of Kafka's own producer."""
    events = iter(events)
    while some := list(islice(events, size)):
        builder = DefaultRecordBatchBuilder(2, codec, 0, -1, -1, -1, 2**20)
        for offset, (moment, value, *rest) in enumerate(some):
            builder.append(offset, moment, rest[0] if rest else None, value, rest[1] if rest[1:] else [])
        yield bytes(builder.build())


def send(bootstrap: str, topic: str, partitions: int, built: Iterable[bytes], batches_a_second: float = 1e9) -> None:
    """Over a bare socket, since a client would take a quarter of a core from what is measured.

    Only the last request is answered. The broker takes them in order, and hangs up if an earlier one fails.
    """
    host, _, port = bootstrap.rpartition(":")
    rest, began, sent = iter(built), time.monotonic(), 0
    with socket.create_connection((host, int(port)), timeout=60) as connection:
        while some := list(islice(rest, partitions)):
            connection.sendall(_produce_request(topic, some, acks=0))
            sent += len(some)
            if (ahead := began + sent / batches_a_second - time.monotonic()) > 0.02:
                time.sleep(ahead)
        connection.sendall(_produce_request(topic, [], acks=1))
        assert connection.recv(1024), "the broker refused a batch"


def _produce_request(topic: str, built: list[bytes], acks: int) -> bytes:
    """Version 3, with a batch for each partition."""
    name = topic.encode()
    head = struct.pack(f">hhihhhiih{len(name)}si", 0, 3, 0, 0, -1, acks, 30_000, 1, len(name), name, len(built))
    parts = [head, *(part for n, batch in enumerate(built) for part in (struct.pack(">ii", n, len(batch)), batch))]
    return b"".join([sum(map(len, parts)).to_bytes(4), *parts])
