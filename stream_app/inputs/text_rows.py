"""The rows of a file as events."""

import json
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import msgspec

from .paths import Path

_encode = msgspec.json.Encoder(enc_hook=str).encode


class Column(NamedTuple):
    values: Callable[[], Sequence[object]]  # as JSON has them
    for_kernel: Callable[[], object] = lambda: None  # one of the forms of native/src/columns.rs, if it has any
    some: Callable[[list[int]], Sequence[object]] | None = None  # the values of those rows, if that is quicker


def text_column(cells: list[str]) -> Column:
    """An empty cell is null."""
    return Column(
        lambda: [cell or None for cell in cells], lambda: cells, lambda rows: [cells[n] or None for n in rows]
    )


class ColumnRows(Sequence[object]):
    """Objects that stay columns, so that the kernel can read them with no object for a row."""

    def __init__(self, columns: dict[Path, Column], size: int) -> None:
        self.columns, self._size = columns, size

    @cached_property
    def _values(self) -> list[tuple[Path, Sequence[object]]]:
        return [(path, column.values()) for path, column in self.columns.items()]

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, row: Any) -> Any:
        found: dict[str, object] = {}
        for path, values in self._values:
            if len(path) == 1:
                found[path[0]] = values[row]
            else:
                put(found, path, values[row])
        return found

    def __iter__(self) -> Iterator[object]:
        return map(self.__getitem__, range(self._size))


def some_of(rows: Sequence[object], places: list[int]) -> list[object]:
    if not (places and isinstance(rows, ColumnRows)):
        return [rows[place] for place in places]
    found: list[dict[str, Any]] = [{} for _ in places]
    for path, column in rows.columns.items():
        values = column.some(places) if column.some else map(column.values().__getitem__, places)
        for row, value in zip(found, values, strict=True):
            put(row, path, value)
    return list(found)


def put(row: dict[str, Any], path: Path, value: object) -> None:
    for name in path[:-1]:
        row = row.setdefault(name, {})
    row[path[-1]] = value


def as_json(row: object) -> bytes:
    try:
        return _encode(row)
    except UnicodeError:  # half a surrogate pair, which only an escape can carry
        return json.dumps(row, default=str).encode()
