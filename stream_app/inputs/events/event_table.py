"""The events in some records: one a record, or one for each element of an array."""

from collections.abc import Iterable
from itertools import repeat
from typing import Any, Self

import numpy as np

from korsketch.internal import Bits, Ints

from ..paths import Path
from .columns import Columns, Problems, Unreadable, column_of, joined, types_of
from .ids import as_array
from .source import as_word

MAX_EVENTS = 100_000  # in one record
Words = dict[str | None, int]  # each word that some stream asks for has a number from 1
_NO_ARRAY = "the events are missing, or not in an array; check the stream's events"
_TOO_MANY = f"the record holds over {MAX_EVENTS:,} events; send smaller batches"


class EventTable:
    """`broken` has the records that gave no event, or one whose fields cannot be read."""

    def __init__(self, records: Ints, columns: Columns, broken: Problems, elements: list[Any] | None = None) -> None:
        self.records, self.broken = records, broken
        self._columns, self._elements = columns, elements
        self._numbers: dict[Path, Ints] = {}

    @classmethod
    def of_arrays(cls, arrays: list[Any], broken: Problems) -> Self:
        if broken or set(map(type, arrays)) != {list} or max(map(len, arrays)) > MAX_EVENTS:
            arrays = [Unreadable(_NO_ARRAY) if value is None else as_array(value, _NO_ARRAY) for value in arrays]
            broken = {
                row: array.reason if isinstance(array, Unreadable) else _TOO_MANY
                for row, array in enumerate(arrays)
                if isinstance(array, Unreadable) or len(array) > MAX_EVENTS
            } | broken
            for row in broken:
                arrays[row] = []
        records = np.repeat(np.arange(len(arrays)), np.fromiter(map(len, arrays), np.int64, len(arrays)))
        return cls(records, {}, broken, joined(arrays))

    def column(self, path: Path) -> list[Any]:
        if path not in self._columns:
            self._columns[path] = column_of(self._elements or [], path)
        return self._columns[path]

    def numbers(self, path: Path, words: Words) -> Ints:
        """The number of each event's word, or 0. A field is looked up once for all the streams."""
        if path not in self._numbers:
            column: Iterable[Any] = self.column(path)
            types = types_of(self.column(path))
            if types <= {bool, type(None)} or types <= {bytes, type(None)} or types <= {int, type(None)}:
                words = {value: words.get(as_word(value), 0) for value in set(column)}
            elif not types <= {str, type(None)}:
                column = map(as_word, column)
            self._numbers[path] = np.fromiter(map(words.get, column, repeat(0)), np.int64, len(self.records))
        return self._numbers[path]

    def matching(self, path: Path, wanted: frozenset[str], words: Words) -> Bits:
        is_wanted = np.zeros(len(words) + 1, np.bool_)
        is_wanted[[words[word] for word in wanted]] = True
        return is_wanted[self.numbers(path, words)]
