"""Some records of a topic as one stream sees them, with the events that its filters stop."""

import asyncio
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple, TypeVar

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

T = TypeVar("T")
_SAMPLE_BYTES = 2**22
_EVENTS_A_RECORD = 100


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

    def times(self) -> Ints:
        """Of every event that has one, whatever the filters."""
        return _times(self.selector, ((event.record, event.document) for event in self.events))[0]

    def _those_with_ids(self, values: list[object]) -> list[object]:
        found = []
        for value in values:
            with suppress(KorsketchError):
                if self.selector.ids.canonical(value):
                    found.append(value)
        return found


def _times(selector: Selector, events: Iterable[tuple[Record, object]]) -> tuple[Ints, Ints]:
    pairs = []
    for record, event in events:
        with suppress(KorsketchError):
            pairs.append((selector.time_of(record, event), record.timestamp))
    table = np.array(pairs, object).reshape(-1, 2).clip(-FAR, FAR).astype(np.int64)
    return table[:, 0], table[:, 1]


def _with_schemas(config: Config, schemas: Schemas, read: Callable[[], T]) -> T:
    """May raise RegistryAway."""
    while True:
        try:
            return read()
        except SchemasNeeded as needed:
            assert config.registry is not None
            schemas.learn(asyncio.run(config.registry.look_up(needed.names)))


def _thinned(records: Sequence[Record], most: int) -> Sequence[Record]:
    """Evenly, to about so many bytes, as one record may hold thousands of events."""
    return records[:: sum(len(record.value or b"") for record in records) // most + 1]


def sample_of(config: Config, stream: Stream, records: Sequence[Record], schemas: Schemas) -> Sample:
    return _with_schemas(config, schemas, lambda: Sample(stream, _thinned(records, _SAMPLE_BYTES), schemas))


def times_of(config: Config, stream: Stream, records: Sequence[Record], schemas: Schemas) -> tuple[Ints, Ints]:
    """Of the events that have one, whatever the filters; and their records' timestamps. It reads no id."""
    selector = Selector(query_of(stream, stream.inputs[0]))

    def events() -> Iterator[tuple[Record, object]]:
        for record, document, _ in Decoder([selector], schemas).opened([r for r in records if r.value is not None]):
            with suppress(KorsketchError):
                found = [] if isinstance(document, Unreadable) else list(selector.events(document))
                yield from ((record, event) for event in found[:: len(found) // _EVENTS_A_RECORD + 1])

    return _with_schemas(config, schemas, lambda: _times(selector, events()))


def ids_of(events: Iterable[Event]) -> set[bytes]:
    return {each for event in events for each in event.ids}
