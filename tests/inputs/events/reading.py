"""Reads records as a stream with some keys would, by both readers, which must agree."""

import asyncio
import json
import struct
from functools import reduce
from operator import add
from pathlib import Path

from crc32c import crc32c
from msgspec.structs import replace
from xxhash import xxh3_64_intdigest

from stream_app.config.sources import read_source
from stream_app.inputs.events.batches import split_batches
from stream_app.inputs.events.plain_reader import PlainReader
from stream_app.inputs.events.reader import KernelReader
from stream_app.inputs.events.record import Record
from stream_app.inputs.events.registry import Registry
from stream_app.inputs.events.schemas import Schemas, SchemasNeeded
from stream_app.inputs.events.selection import Query
from stream_app.settings.table import Table
from tests.helpers import T0, headers_of, sized, zigzag

MANY = 3  # copies


def source_of(calendar=None, **keys):
    return read_source(Table("streams.web", keys, Path(), None), True, calendar)


def record(value=b"", key=None, **headers):
    value = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
    return Record(0, T0, value, key, headers_of(*headers.items()))


def ids(*values, at=T0):
    """What `read` gives for a record with these ids."""
    return [(xxh3_64_intdigest(value if isinstance(value, bytes) else str(value).encode()), at) for value in values]


def mutated(rng, data, scraps=(b"\0", b"\1", b"\x7f", b"\x80", b"\xff" * 4, b"\xff" * 9 + b"\1", b"\x80" * 11)):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, scrap = rng.randrange(len(data) + 1), rng.choice([b"", rng.randbytes(1), rng.choice(scraps)])
        data = data[:at] + scrap + data[at + rng.choice([0, 1, 1, len(scrap), len(scrap), 1000]) :]
    return data


def as_batch(records):
    """With their offsets as they are."""
    parts = (
        b"\0" + zigzag(r.timestamp) + zigzag(r.offset) + sized(r.key) + sized(r.value) + r.headers for r in records
    )
    rest = struct.pack(">hiqq14xi", 0, records[-1].offset, 0, 0, len(records)) + b"".join(map(sized, parts))
    return struct.pack(">qi4xbI", 0, len(rest) + 9, 2, crc32c(rest)) + rest


def outcome_of(selection):
    rows = sorted(zip(*(column.tolist() for column in selection.rows), strict=True), key=lambda row: row[0])
    problems = sorted((record.offset, why) for record, why in selection.problems)
    return rows, selection.filtered, selection.rejected, problems, [selection.names.get(row[3]) for row in rows]


def read_batches(reader, data, first=0):
    steps = [selections for selections, _ in reader.read(list(split_batches(data)), first, "events")]
    return {query: reduce(add, (step[query] for step in steps)) for query in (steps[0] if steps else ())}


class Reader:
    def __init__(self, registry=None, normalize=(), schemas=None, **keys):
        self.source, self._registry = source_of(**keys), registry
        self.schemas = schemas or Schemas(bool(registry)).of("events")
        self._query = Query(self.source, 0, normalize)
        self._reader = PlainReader([self._query], self.schemas)
        self.kernel = KernelReader([self._query], self.schemas)

    def take(self, records):
        records = [replace(each, offset=offset) for offset, each in enumerate(records)]
        while True:
            try:
                by_kernel = read_batches(self.kernel, as_batch(records))[self._query] if records else None
                selection = self._reader.select(records)[self._query]
                assert not records or outcome_of(by_kernel) == outcome_of(selection), "the readers differ"
                return selection
            except SchemasNeeded as needed:
                unknown = dict.fromkeys(needed.names)
                self.schemas.learn(
                    asyncio.run(Registry(self._registry.url).look_up({*unknown})) if self._registry else unknown
                )

    def together(self, records):
        taken, found = self.take(records), [[] for _ in records]
        for offset, hashed, time in zip(taken.rows.offsets, taken.rows.hashes, taken.rows.times, strict=True):
            found[offset].append((int(hashed), int(time)))
        for each, reason in taken.problems:
            found[each.offset] = [*found[each.offset], reason] if found[each.offset] else reason
        return found

    def read(self, *records):
        """For each record, the hash and time of each id, and the reason for any rejection.

        A record must read the same alone, among copies of itself, and among the others.
        """
        records = [each if isinstance(each, Record) else record(each) for each in records]
        alone = [self.together([each])[0] for each in records]
        assert self.together(records * MANY) == alone * MANY
        for each, found in zip(records, alone, strict=True):
            assert self.together([each] * MANY) == [found] * MANY
        return alone


def read(*records, **keys):
    return Reader(**keys).read(*records)


def read_one(value, **keys):
    return read(value, **keys)[0]
