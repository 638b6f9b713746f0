"""A batch of events, read once for all the streams of its topic."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import repeat
from typing import Any, Protocol

import numpy as np

from korsketch.internal import Bits, Hashes, Ints

from .avro import AvroFields, Schemas
from .ids import Ids, read_id_arrays, read_ids
from .json_fields import Columns, JsonFields, Problems
from .source import Events, IdSource, Path, Source, TimeSource, as_word
from .times import read_times
from .values import Values

_NO_TIMESTAMP = "the record has no timestamp; set time to a field of the value"


class Fields(Protocol):
    def columns(self, values: Values) -> tuple[Columns, Problems]: ...


class Decoder:
    """What the sources of one topic, which share a `decoding`, need from each value."""

    def __init__(self, sources: Sequence[Source], schemas: Schemas) -> None:
        paths = set().union(*(source.paths() for source in sources))
        self.fields: Fields | None = None
        if paths:
            self.fields = AvroFields(paths, schemas) if sources[0].format == "avro" else JsonFields(paths)
        # Each word that some `where` wants has a number, so that a field is looked up once for all.
        self.words: dict[Path, dict[str | None, int]] = defaultdict(dict)
        for path, wanted in (condition for source in sources for condition in source.conditions()):
            for word in wanted:
                self.words[path].setdefault(word, len(self.words[path]) + 1)


@dataclass
class Taken:
    """The events of a batch that one stream wants and can read."""

    records: Ints  # the row of each one's record, in order
    times: Ints
    groups: Ints | None  # each one's place in the source's groups
    hashes: Hashes
    owners: Ints | None  # the event of each hash; None when each event has one
    filtered: int
    rejected: int
    problems: Problems  # by the row of the record, for the rejected topic


class Batch:
    """Computes each column when first asked, and keeps it for the next stream."""

    def __init__(self, events: Events, decoder: Decoder) -> None:
        self.events = events
        self._decoder = decoder
        self._columns, self._broken = decoder.fields.columns(events.values) if decoder.fields else ({}, {})
        self._ids: dict[tuple[IdSource, int, tuple[str, ...]], Ids] = {}
        self._times: dict[TimeSource, tuple[Ints, Problems]] = {}
        self._words: dict[Path, Ints] = {}

    def take(self, source: Source, seed: int, steps: tuple[str, ...]) -> Taken:
        keep, problems = self.screen(source, seed, steps)
        ids, rows = self.ids(source.id, seed, steps), np.flatnonzero(keep)
        kept = rows if ids.rows is None else np.flatnonzero(keep[ids.rows])
        owners = None if ids.rows is None else np.searchsorted(rows, ids.rows[kept])
        groups = None
        if source.by:
            numbers = self._decoder.words[source.by]
            places = np.zeros(len(numbers) + 1, np.int64)
            places[[numbers[group] for group in source.groups]] = np.arange(len(source.groups))
            groups = places[self._words[source.by][rows]]
        filtered, times = len(keep) - len(rows) - len(problems), self.times(source.time)[0].take(rows)
        return Taken(rows, times, groups, ids.hashes.take(kept), owners, filtered, len(problems), problems)

    def screen(self, source: Source, seed: int, steps: tuple[str, ...]) -> tuple[Bits, Problems]:
        """The events that a stream wants and can read, and why it cannot read others that it may want."""
        keep, problems = self._matching(source), self.times(source.time)[1] | self.ids(source.id, seed, steps).problems
        rejected = {row: why for row, why in problems.items() if keep[row]} | (self._broken if source.paths() else {})
        keep[list(rejected)] = False
        return keep, rejected

    def ids(self, source: IdSource, seed: int, steps: tuple[str, ...]) -> Ids:
        key = (source, seed, steps)
        if key not in self._ids:
            values = self._id_values(source)
            if source.each is None:
                self._ids[key] = read_ids(values, seed, steps)
            else:
                self._ids[key] = read_id_arrays(values, source.each, seed, steps)
        return self._ids[key]

    def _id_values(self, source: IdSource) -> list[Any]:
        if source.place == "key":
            return self.events.keys.each
        if source.place == "header":
            return self.events.header(source.path[0])
        return self.events.values.each if source.place == "text" else self._columns[source.path]

    def times(self, source: TimeSource) -> tuple[Ints, Problems]:
        if source not in self._times:
            path = source.path
            self._times[source] = read_times(self._columns[path], source) if path else self._timestamps()
        return self._times[source]

    def _timestamps(self) -> tuple[Ints, Problems]:
        times = self.events.timestamps
        return times, dict.fromkeys(np.flatnonzero(times == -1).tolist(), _NO_TIMESTAMP)

    def _matching(self, source: Source) -> Bits:
        matches = np.ones(len(self.events.offsets), np.bool_)
        for path, wanted in source.conditions():
            numbers = self._decoder.words[path]
            if path not in self._words:
                column: Iterable[Any] = self._columns[path]
                if not set(map(type, column)) <= {str, type(None)}:
                    column = map(as_word, column)
                self._words[path] = np.fromiter(map(numbers.get, column, repeat(0)), np.int64, len(matches))
            is_wanted = np.zeros(len(numbers) + 1, np.bool_)
            is_wanted[[numbers[word] for word in wanted]] = True
            matches &= is_wanted[self._words[path]]
        return matches
