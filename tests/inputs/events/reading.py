"""Reads records as a stream with some keys would."""

import asyncio
import json
from pathlib import Path

from xxhash import xxh3_64_intdigest

from stream_app.config.sources import SOURCE_KEYS, read_source
from stream_app.config.table import Table
from stream_app.inputs.events.batch import Batch, Decoder
from stream_app.inputs.events.local import LocalEvent, LocalEvents
from stream_app.inputs.events.registry import Registry
from stream_app.inputs.events.schemas import Schemas, SchemasNeeded
from tests.helpers import T0

MANY = 30  # copies, enough for every fast path


def source_of(**keys):
    return read_source(Table("streams.web", keys, Path(), SOURCE_KEYS), has_registry=True)


def record(value=b"", key=None, **headers):
    value = value if value is None or isinstance(value, bytes) else json.dumps(value).encode()
    return LocalEvent(0, T0, value, key, list(headers.items()))


def ids(*values, at=T0):
    """What `read` gives for a record with these ids."""
    return [(xxh3_64_intdigest(value if isinstance(value, bytes) else str(value).encode()), at) for value in values]


def mutated(rng, data, scraps=(b"\0", b"\1", b"\x7f", b"\x80", b"\xff" * 4, b"\xff" * 9 + b"\1", b"\x80" * 11)):
    for _ in range(rng.choice([1, 1, 2, 4])):
        at, scrap = rng.randrange(len(data) + 1), rng.choice([b"", rng.randbytes(1), rng.choice(scraps)])
        data = data[:at] + scrap + data[at + rng.choice([0, 1, 1, len(scrap), len(scrap), 1000]) :]
    return data


class Reader:
    def __init__(self, registry=None, normalize=(), **keys):
        self.source, self.schemas, self._steps, self._registry = source_of(**keys), Schemas(), normalize, registry
        self._decoder = Decoder([self.source], self.schemas)

    def take(self, records):
        while True:
            try:
                return Batch(LocalEvents(records), self._decoder).take(self.source, 0, self._steps)
            except SchemasNeeded as needed:
                unknown = dict.fromkeys(needed.schema_ids)
                self.schemas.learn(
                    asyncio.run(Registry(self._registry.url).look_up({*unknown})) if self._registry else unknown
                )

    def together(self, records):
        taken, found = self.take(records), [[] for _ in records]
        for place, hashed in enumerate(taken.hashes.tolist()):
            event = place if taken.owners is None else taken.owners[place]
            found[taken.records[event]].append((hashed, int(taken.times[event])))
        for row, reason in taken.problems.items():
            found[row] = [*found[row], reason] if found[row] else reason
        return found

    def read(self, *records):
        """For each record, the hash and time of each id, and the reason for any rejection.

        A record must read the same alone, among copies of itself, and among the others.
        """
        records = [each if isinstance(each, LocalEvent) else record(each) for each in records]
        alone = [self.together([each])[0] for each in records]
        assert self.together(records * MANY) == alone * MANY
        for each, found in zip(records, alone, strict=True):
            assert self.together([each] * MANY) == [found] * MANY
        return alone


def read(*records, **keys):
    return Reader(**keys).read(*records)


def read_one(value, **keys):
    return read(value, **keys)[0]
