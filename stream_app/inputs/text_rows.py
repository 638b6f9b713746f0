"""The rows of a file as events."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import msgspec

_encode = msgspec.json.Encoder(enc_hook=str).encode


class HeldCells(NamedTuple):
    """A column of a table that the kernel holds, from a row on."""

    table: Any
    place: int
    start: int


class TextRows(Sequence[object]):
    """Objects whose fields are text, or null where that is empty. They stay columns, which the kernel can read."""

    def __init__(self, columns: dict[str, list[str] | HeldCells], size: int) -> None:
        self.columns, self._size = columns, size

    @cached_property
    def _texts(self) -> list[list[str]]:
        return [
            each if isinstance(each, list) else each.table.column(each.place, each.start, each.start + self._size)
            for each in self.columns.values()
        ]

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, row: Any) -> Any:
        return {name: cells[row] or None for name, cells in zip(self.columns, self._texts, strict=True)}

    def __iter__(self) -> Iterator[object]:
        return map(self.__getitem__, range(self._size))


def as_json(row: object) -> bytes:
    try:
        return _encode(row)
    except UnicodeError:  # half a surrogate pair, which only an escape can carry
        return json.dumps(row, default=str).encode()
