"""Some records of a topic as one stream sees them, with the events that its filters stop."""

import asyncio
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from korsketch import KorsketchError

from ...arrays import Ints
from ...config.model import Config, Stream
from ...inputs.events.plain_reader import Decoder, Selector
from ...inputs.events.record import Record
from ...inputs.events.schemas import Schemas, SchemasNeeded
from ...inputs.events.times import FAR
from ...inputs.events.values import Unreadable
from ..ingest.readings import query_of


class Event(NamedTuple):
    record: Record
    document: object
    ids: frozenset[bytes]


class Sample:
    def __init__(self, stream: Stream, records: Sequence[Record], schemas: Schemas) -> None:
        """May raise SchemasNeeded."""
        self.selector = Selector(query_of(stream, stream.inputs[0]))
        ((_, decoded, others),) = Decoder([self.selector], schemas).decode(records)
        self.selection = self.selector.select(decoded, others)
        self.records = len(records)
        self.noun, self.is_live, self.is_fed = "recent event", True, False
        self.events: list[Event] = []
        self.id_values: list[object] = []  # of the wanted events, as they have them
        for record, document, key in self._opened(records, schemas):
            with suppress(KorsketchError):
                for event in self.selector.events(document):
                    self._add(record, event, key)

    def on_files(self, is_fed: bool) -> None:
        """`is_fed` if some row is known to pass the filters, though the sample may have none."""
        self.noun, self.is_live, self.is_fed = "sampled row", False, is_fed

    def _opened(self, records: Sequence[Record], schemas: Schemas) -> Iterator[tuple[Record, object, object]]:
        """With every field, so that a name can be suggested. Damage in one that is not wanted must not show."""
        records = [r for r in records if r.value is not None or not self.selector.source.skips_tombstones]
        whole, wanted = (Decoder([self.selector], schemas, more) for more in ([()], []))
        for record, document, key in whole.opened(records):
            yield next(wanted.opened([record])) if isinstance(document, Unreadable) else (record, document, key)

    def _add(self, record: Record, event: object, key: object) -> None:
        reader, ids = self.selector.ids, list[bytes]()
        with suppress(KorsketchError):
            ids = reader.read(record, event, key)[0]
        self.events.append(Event(record, event, frozenset(ids)))
        if ids and self.selector.suits(record) and self.selector.group_of(event) is not None:
            self.id_values += next(filter(None, map(self._those_with_ids, reader.values(record, event, key))))

    def times(self) -> tuple[Ints, Ints]:
        """Of every event that has one, whatever the filters; and their records' timestamps."""
        pairs = []
        for event in self.events:
            with suppress(KorsketchError):
                pairs.append((self.selector.time_of(event.record, event.document), event.record.timestamp))
        table = np.array(pairs, object).reshape(-1, 2).clip(-FAR, FAR).astype(np.int64)
        return table[:, 0], table[:, 1]

    def _those_with_ids(self, values: list[object]) -> list[object]:
        found = []
        for value in values:
            with suppress(KorsketchError):
                found += [value] * bool(self.selector.ids.canonical(value))
        return found


def sample_of(config: Config, stream: Stream, records: Sequence[Record], schemas: Schemas) -> Sample:
    """May raise RegistryAway."""
    while True:
        try:
            return Sample(stream, records, schemas)
        except SchemasNeeded as needed:
            assert config.registry is not None
            schemas.learn(asyncio.run(config.registry.look_up(needed.names)))


def ids_of(events: Iterable[Event]) -> set[bytes]:
    return {each for event in events for each in event.ids}
