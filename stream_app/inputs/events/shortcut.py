"""The commonest event, without a call for each step: text in its filters, and text or an integer for its id.

It only saves time, for those who lack the kernel. Any other event is left to the selector.
"""

from collections.abc import Callable, Iterable, Sequence
from datetime import datetime
from functools import partial, reduce
from operator import getitem, itemgetter
from typing import Any

from ..paths import Path
from .filters import Filter
from .selection import Decoded, Query, Row
from .times import read_time


def _getter(path: Path) -> Callable[[Any], Any]:
    return itemgetter(path[0]) if len(path) == 1 else partial(reduce, getitem, path)


class Shortcut:
    def __init__(self, query: Query, filters: Sequence[Filter]) -> None:
        self._filters = [(_getter(each.path), each.has, each.keeps_matches) for each in filters]
        self._id, self._time = _getter(query.source.id.fields[0].path), query.source.time
        self._time_of = self._time.path and _getter(self._time.path)

    @staticmethod
    def suits(query: Query) -> bool:
        source, ids = query.source, query.source.id
        is_bare = ids.place == "field" and ids.fields[0].each is None and not (ids.type or ids.nulls or query.steps)
        has_more = source.where_header or source.by or source.frequency_of or source.computed
        return is_bare and source.events is None and not has_more

    def take(self, decoded: Iterable[Decoded], rows: list[Row]) -> tuple[list[Decoded], int]:
        """Adds rows. Gives the other records, and the number that it has filtered."""
        others, filtered, time_of, parse = [], 0, self._time_of, datetime.fromisoformat
        is_iso = not self._time.format
        for record, event, key in decoded:
            try:
                for value_of, has, keeps_matches in self._filters:
                    if type(value := value_of(event)) is not str or value[0] == "[":
                        raise TypeError
                    if has(value) != keeps_matches:
                        filtered += 1
                        break
                else:
                    if not (type(value := self._id(event)) is int or (type(value) is str and value)):
                        raise TypeError
                    if not time_of:
                        time = record.timestamp
                    elif type(text := time_of(event)) is str and is_iso and text[-1] == "Z" and text[:2] == "20":
                        time = round(parse(text).timestamp() * 1e6) // 1000  # exact, in the years 2000 to 2099
                    else:
                        time = read_time(text, self._time)
                    if time == -1:
                        raise ValueError
                    rows.append((record.offset, record.timestamp, time, 0, str(value).encode(), True, 0))
            except (LookupError, TypeError, ValueError):
                others.append((record, event, key))
        return others, filtered
