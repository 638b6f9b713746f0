"""A batch of records, read once for all the streams of its topic.

Filters come first: a value is decoded only if its headers suit some stream, and an id and a time are read only for
an event that some stream wants.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from korsketch.internal import Bits, Hashes, Ints

from ..paths import Path
from .columns import Columns, Problems, Unreadable, pick
from .event_table import EventTable, Words
from .formats import FORMATS, Format
from .ids import IdReader, Ids
from .schemas import Schemas
from .source import Events, IdSource, Source, TimeSource
from .time_columns import read_times

_NO_TIMESTAMP = "the record has no timestamp; set time to a field of the value"


class Decoder:
    """What the sources of one topic, which share a `decoding`, need from each record."""

    def __init__(self, sources: Sequence[Source], schemas: Schemas) -> None:
        self.sources, first = sources, sources[0]
        paths = set().union(*(source.paths() for source in sources))
        self.values = FORMATS[first.format](paths, schemas, "value", first.schema, first.message) if paths else None
        key_paths: dict[str, set[Path]] = defaultdict(set)
        self.words: dict[Path, Words] = defaultdict(dict)
        for source in sources:
            if source.id.key_format:
                key_paths[source.id.key_format] |= {field.whole_path for field in source.id.fields}
            for path, wanted in (*source.conditions(), *source.where_not, *source.where_header):
                for word in wanted:
                    self.words[path].setdefault(word, len(self.words[path]) + 1)
        self.keys = {name: FORMATS[name](paths, schemas, "key") for name, paths in key_paths.items()}


@dataclass
class Selection:
    """The events of a batch that one stream wants and can read."""

    records: Ints  # the row of each one's record, in order
    times: Ints
    groups: Ints | None  # each one's place in the source's groups
    hashes: Hashes
    owners: Ints | None  # the event of each hash; None when each event has one
    filtered: int
    rejected: int
    problems: Problems  # by the row of the record, for the rejected topic; also of an event that lost one of its ids


class Batch:
    """Computes each column when first asked, and keeps it for the next stream. Only making one raises SchemasNeeded."""

    def __init__(self, events: Events, decoder: Decoder) -> None:
        self.events, self._decoder = events, decoder
        names = {path for source in decoder.sources for path, _ in source.where_header}
        self._headers = EventTable(np.arange(len(events.offsets)), {path: events.header(path[0]) for path in names}, {})
        # From here on, a record is known by its place among these rows.
        self._rows = self._headers.records
        if all(source.where_header for source in decoder.sources):
            self._rows = np.flatnonzero(np.logical_or.reduce([self._suits(source) for source in decoder.sources]))
        columns, broken = dict[Path, list[Any]](), dict[int, str]()
        if decoder.values:
            columns, broken = decoder.values.columns(events.values.take(self._rows), self._header)
        self._keys = {name: self._read_keys(reader) for name, reader in decoder.keys.items()}
        self._tables: dict[Path | None, EventTable] = {None: EventTable(np.arange(len(self._rows)), columns, broken)}
        self._wanted: dict[Path | None, tuple[dict[Source, Bits], Ints]] = {}
        self._ids: dict[tuple[Path | None, IdSource, int, tuple[str, ...]], Ids] = {}
        self._times: dict[tuple[Path | None, TimeSource], tuple[Ints, Problems]] = {}

    def take(self, source: Source, seed: int, steps: tuple[str, ...]) -> Selection:
        table, (wanted, _) = self._table(source.events), self._wanted_in(source.events)
        ids, (times, bad_times) = self._read_ids(source, seed, steps), self._read_times(source)
        keep, suits = wanted[source].copy(), self._suits(source)[self._rows]
        rejected = {event: why for event, why in (bad_times | ids.problems).items() if keep[event]}
        keep[list(rejected)] = False
        flaws = {event: why for event, why in ids.flaws.items() if keep[event]}
        broken = {record: why for record, why in table.broken.items() if suits[record]} if source.paths() else {}
        problems = {int(self._rows[table.records[event]]): why for event, why in (flaws | rejected).items()}
        problems |= {int(self._rows[record]): why for record, why in broken.items()}
        events, kept = np.flatnonzero(keep), keep[ids.owners]
        hashes = ids.hashes[kept]
        owners = None if len(hashes) == len(events) else (np.cumsum(keep) - 1)[ids.owners[kept]]
        # A record that the headers leave out counts as one event, as it may not have been opened.
        total = len(self.events.offsets)
        if source.events is not None:
            total += int(np.count_nonzero(suits[table.records]) - np.count_nonzero(suits)) + len(broken)
        return Selection(
            records=self._rows[table.records[events]],
            times=times[events],
            groups=self._groups(source, events),
            hashes=hashes,
            owners=owners,
            filtered=total - len(events) - len(rejected) - len(broken),
            rejected=len(rejected) + len(broken),
            problems=problems,
        )

    def id_values(self, source: Source, steps: tuple[str, ...]) -> list[object]:
        """The ids of the events that a stream wants, as those events have them."""
        seen: list[object] = []
        events = np.flatnonzero(self._wanted_in(source.events)[0][source])
        IdReader(source.id, 0, steps).read(partial(self._id_column, source), events, seen)
        return seen

    def _header(self, name: str) -> list[bytes | None]:
        return pick(self.events.header(name), self._rows)

    def _read_keys(self, reader: Format) -> Columns:
        columns, problems = reader.columns(self.events.keys.take(self._rows), self._header)
        for column in columns.values():
            for record, why in problems.items():
                column[record] = Unreadable(why)
        return columns

    def _table(self, events: Path | None) -> EventTable:
        if events is not None and events not in self._tables:
            records = self._tables[None]
            self._tables[events] = EventTable.of_arrays(records.column(events), records.broken)
        return self._tables[events]

    def _suits(self, source: Source) -> Bits:
        suits = np.ones(len(self.events.offsets), np.bool_)
        for path, words in source.where_header:
            suits &= self._headers.matching(path, words, self._decoder.words[path])
        return suits

    def _wanted_in(self, events: Path | None) -> tuple[dict[Source, Bits], Ints]:
        """The events that each source wants, and those that any does."""
        if events not in self._wanted:
            each = {source: self._wants(source) for source in self._decoder.sources if source.events == events}
            self._wanted[events] = each, np.flatnonzero(np.logical_or.reduce(list(each.values())))
        return self._wanted[events]

    def _wants(self, source: Source) -> Bits:
        table, suits = self._table(source.events), self._suits(source)[self._rows]
        if source.paths():
            suits[list(table.broken)] = False
        wants: Bits = suits[table.records]
        for path, words in source.conditions():
            wants &= table.matching(path, words, self._decoder.words[path])
        for path, words in source.where_not:
            wants &= ~table.matching(path, words, self._decoder.words[path])
        return wants

    def _groups(self, source: Source, events: Ints) -> Ints | None:
        if not source.by:
            return None
        words = self._decoder.words[source.by]
        places = np.zeros(len(words) + 1, np.int64)
        places[[words[group] for group in source.groups]] = np.arange(len(source.groups))
        return places[self._table(source.events).numbers(source.by, words)[events]]

    def _read_ids(self, source: Source, seed: int, steps: tuple[str, ...]) -> Ids:
        key = (source.events, source.id, seed, steps)
        if key not in self._ids:
            reader = IdReader(source.id, seed, steps)
            self._ids[key] = reader.read(partial(self._id_column, source), self._wanted_in(source.events)[1])
        return self._ids[key]

    def _id_column(self, source: Source, path: Path, events: Ints) -> list[Any]:
        table, place = self._table(source.events), source.id.place
        if place == "field":
            return pick(table.column(path), events)
        if source.id.key_format:
            values = self._keys[source.id.key_format][path]
        elif place == "header":
            values = self._header(path[0])
        else:
            values = (self.events.keys if place == "key" else self.events.values).take(self._rows).each
        return pick(values, events) if source.events is None else [values[n] for n in table.records[events].tolist()]

    def _read_times(self, source: Source) -> tuple[Ints, Problems]:
        key = (source.events, source.time)
        if key not in self._times:
            table, events = self._table(source.events), self._wanted_in(source.events)[1]
            if source.time.path:
                times = np.zeros(len(table.records), np.int64)
                times[events], problems = read_times(pick(table.column(source.time.path), events), source.time)
                self._times[key] = times, {int(events[n]): why for n, why in problems.items()}
            else:
                times = self.events.timestamps[self._rows[table.records]]
                self._times[key] = times, dict.fromkeys(np.flatnonzero(times == -1).tolist(), _NO_TIMESTAMP)
        return self._times[key]
