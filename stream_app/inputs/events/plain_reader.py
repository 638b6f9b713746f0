"""Reads events in Python, a record at a time. This defines what is right.

Filters come first: a value is decoded only if its headers suit some query, and an id and a time are read only for an
event that the query wants.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from korsketch import KorsketchError
from korsketch.internal import hash_keys

from ...arrays import Ints
from ..paths import Path
from ..text_rows import as_json
from .batches import RecordBatch, slices
from .computed import Computer
from .filters import Grouping, filters_of
from .formats import FORMATS
from .ids import IdReader
from .record import Record
from .schemas import Schemas
from .selection import Decoded, Query, Row, Rows, Selection
from .shortcut import Shortcut
from .times import FAR, read_time
from .tokens import read_token
from .values import Partial, Unreadable, as_array, field_at

MAX_EVENTS = 100_000  # in one record
_NO_ARRAY = "the events are missing, or not in an array; check the stream's events"
_NO_TIMESTAMP = "the record has no timestamp; set time to a field of the value"
Selections = dict[Query, Selection]


class Selector:
    """One query's rules."""

    def __init__(self, query: Query) -> None:
        self.query, source = query, query.source
        self.source, self.ids = source, IdReader(source.id, query.steps)
        self.header_filters, self.filters = filters_of(source, "where_header"), filters_of(source, "where", "where_not")
        self.grouping, self._skips_tombstones = Grouping(source), source.skips_tombstones
        self._paths = sorted(source.paths())
        self._computer = Computer(source.computed) if source.computed else None
        self._shortcut = Shortcut(query, self.filters) if Shortcut.suits(query) else None

    def suits(self, record: Record) -> bool:
        return all(each.matches(record.header(each.path[0])) for each in self.header_filters)

    def events(self, document: object) -> Sequence[object]:
        """With their computed fields."""
        events = self._own_events(document)
        return list(map(self._computer.extended, events)) if self._computer else events

    def has_null_id(self, record: Record, document: object, key: object) -> bool:
        """In any event of the record, wanted or not. A value that cannot be read is searched for their text."""
        try:
            return any(self.ids.has_null(record, event, key) for event in self._own_events(document))
        except KorsketchError:
            value = (record.value or b"").lower()
            is_in_value = any(word and word.encode().lower() in value for word in self.source.id.nulls)
            return is_in_value or self.ids.has_null(record, None, key)

    def _own_events(self, document: object) -> Sequence[object]:
        if type(document) is Partial:
            if reason := next(filter(None, map(document.refusals.get, self._paths)), None):
                raise KorsketchError(reason)
            document = document.document
        if type(document) is Unreadable and self._paths:
            raise KorsketchError(document.reason)
        if self.source.events is None:
            return (document,)
        if (array := field_at(document, self.source.events)) is None:
            raise KorsketchError(_NO_ARRAY)
        if len(events := as_array(array, _NO_ARRAY)) > MAX_EVENTS:
            raise KorsketchError(f"the record holds over {MAX_EVENTS:,} events; send smaller batches")
        return events

    def group_of(self, event: object) -> int | None:
        """None for an event that is filtered."""
        for each in self.filters:
            if each.matches(field_at(event, each.path)) != each.keeps_matches:
                return None
        return self.grouping.group_of(event) if self.source.by else 0

    def time_of(self, record: Record, event: object) -> int:
        if (time := self.source.time).path:
            return read_time(field_at(event, time.path), time)
        if record.timestamp == -1:
            raise KorsketchError(_NO_TIMESTAMP)
        return record.timestamp

    def select(self, decoded: Iterable[Decoded], filtered: int = 0) -> Selection:
        """A record that is not opened counts as one event."""
        rows, rejected, problems = list[Row](), 0, []
        if self._shortcut:
            decoded, more = self._shortcut.take(decoded, rows)
            filtered += more
        for record, document, key in decoded:
            if (record.value is None and self._skips_tombstones) or (self.header_filters and not self.suits(record)):
                filtered += 1
                continue
            try:
                events, problem = self.events(document), ""
            except KorsketchError as error:
                events, problem, rejected = (), str(error), rejected + 1
            for event in events:
                if (group := self.group_of(event)) is None:
                    filtered += 1
                    continue
                try:
                    (ids, flaw), time = self.ids.read(record, event, key), self.time_of(record, event)
                    token = read_token(field_at(event, path)) if (path := self.source.frequency_of) else 0
                except KorsketchError as error:
                    problem, rejected = str(error), rejected + 1
                    continue
                problem, is_first = problem or flaw, True
                for each in ids:
                    rows.append((record.offset, record.timestamp, time, group, each, is_first, token))
                    is_first = False
            if problem:
                problems.append((record, problem))
        return Selection(self._columns(rows), filtered, rejected, problems, self.grouping.take_names())

    def _columns(self, rows: list[Any]) -> Rows:
        *numbers, keys, firsts, tokens = zip(*rows, strict=True) if rows else [()] * 7
        try:
            table = np.array(numbers, np.int64)
        except OverflowError:  # a producer may write any timestamp
            table = np.array(numbers, object).clip(-FAR, FAR).astype(np.int64)
        hashes = hash_keys(keys, self.query.seed)
        return Rows._make((*table, hashes, np.array(firsts, bool), np.array(tokens, np.uint64)))


class Decoder:
    """Decodes each record once for all the queries that share a `decoding`."""

    def __init__(self, selectors: Sequence[Selector], schemas: Schemas, more_paths: Iterable[Path] = ()) -> None:
        self.selectors, sources = selectors, [selector.source for selector in selectors]
        paths, first = set[Path]().union(*(source.paths() for source in sources)), sources[0]
        self.values = None
        if paths:
            self.values = FORMATS[first.format]({*paths, *more_paths}, schemas, "value", first.schema, first.message)
        key_paths: dict[str, set[Path]] = defaultdict(set)
        for source in sources:
            if source.id.key_format:
                key_paths[source.id.key_format] |= {field.whole_path for field in source.id.fields}
        self.keys = {name: FORMATS[name](paths, schemas, "key") for name, paths in key_paths.items()}

    def decode(self, records: Sequence[Record]) -> Iterator[tuple[Selector, Iterable[Decoded], int]]:
        """For each selector, the records that any suits, and the number of the others. May raise SchemasNeeded."""
        some = records
        if all(selector.header_filters for selector in self.selectors):
            some = [record for record in records if any(selector.suits(record) for selector in self.selectors)]
        nothing = [None] * len(some)
        documents = self.values.documents(some) if self.values else nothing
        keys = {name: reader.documents(some) for name, reader in self.keys.items()}
        for selector in self.selectors:
            own_keys = keys.get(selector.source.id.key_format or "", nothing)
            yield selector, zip(some, documents, own_keys, strict=True), len(records) - len(some)

    def opened(self, records: Sequence[Record], selector: Selector | None = None) -> Iterator[Decoded]:
        """For that selector, or else its first, whatever their headers."""
        nothing = [None] * len(records)
        reader = self.keys.get((selector or self.selectors[0]).source.id.key_format or "")
        keys = reader.documents(records) if reader else nothing
        return zip(records, self.values.documents(records) if self.values else nothing, keys, strict=True)


class PlainReader:
    """Of one topic, for all its streams."""

    def __init__(self, queries: Iterable[Query], schemas: Schemas) -> None:
        alike: dict[Hashable, list[Selector]] = defaultdict(list)
        for query in dict.fromkeys(queries):
            alike[query.source.decoding].append(Selector(query))
        self.decoders = [Decoder(selectors, schemas) for selectors in alike.values()]

    def select(self, records: Sequence[Record]) -> Selections:
        """May raise SchemasNeeded."""
        found = (each for decoder in self.decoders for each in decoder.decode(records))
        selections = {selector.query: selector.select(decoded, others) for selector, decoded, others in found}
        if rejected := {record.offset: record for each in selections.values() for record, _ in each.problems}:
            withheld = frozenset(self._with_null_ids(list(rejected.values())))
            for each in selections.values():
                each.withheld = withheld
        return selections

    def _with_null_ids(self, records: Sequence[Record]) -> Iterator[int]:
        """Their offsets. `null_ids` may list people who have opted out, so no stream may copy their events."""
        for decoder in self.decoders:
            for selector in (each for each in decoder.selectors if each.ids.nulls):
                yield from (each[0].offset for each in decoder.opened(records, selector) if selector.has_null_id(*each))

    def select_rows(self, offsets: Ints, rows: Sequence[object]) -> Selections:
        """Of a file's rows, each as the JSON event that `send` makes of it."""
        return self.select([Record(at, 0, as_json(row)) for at, row in zip(offsets.tolist(), rows, strict=True)])

    def read(self, batches: Sequence[RecordBatch], first: int, where: str) -> Iterator[tuple[Selections, int]]:
        """The batches of one fetch, from the offset `first` on: some at a time, and the position after them."""
        for records, position in slices(batches, first, where):
            yield self.select(records), position
