"""One Avro value, read plainly. This defines what the walk of many must give.

fastavro's reader decodes every field, and believes any count: ten bytes can hold it for ever.
"""

import struct
from collections.abc import Iterator

from ..columns import EACH, WHOLE, Wanted
from ..values import varint
from .avro_schema import Node

MAX_DEPTH = 200  # of records, unions, arrays and maps
_ALL: Wanted = {WHOLE: {}}


class Datum:
    """Raises IndexError where the bytes do not match the schema."""

    def __init__(self, data: bytes, at: int, end: int) -> None:
        self._data, self.at, self._end = data, at, end

    def read(self, node: Node, wanted: Wanted | None, depth: int = 0) -> object:
        """What is not wanted is passed over, and gives None."""
        kind = node.kind
        if depth > MAX_DEPTH:
            raise IndexError
        if wanted is None and node.size is not None:
            self._bytes(node.size)
            return None
        if kind == "union":
            return self.read(node.inner[self._count()], wanted, depth + 1)
        if kind == "record":
            found = {name: self.read(inner, within(wanted, name), depth + 1) for name, inner in node.fields.items()}
            return found if wanted else None
        if kind == "array":
            items = [self.read(node.inner[0], within(wanted, EACH), depth + 1) for _ in self._items(node)]
            return items if wanted else None
        if kind == "map":
            names = (self._bytes(self._count()).decode(errors="surrogateescape") for _ in self._items(node))
            found = {name: self.read(node.inner[0], within(wanted, name), depth + 1) for name in names}
            return found if wanted else None
        raw = self._long() if kind in ("int", "long", "enum") else self._bytes(self._size(node))
        return node.meaning(_scalar(node, raw)) if wanted else None

    def _size(self, node: Node) -> int:
        return self._count() if node.size is None else node.size

    def _items(self, node: Node) -> Iterator[int]:
        """Items of no bytes, such as nulls, hold no id and are left out."""
        while count := self._long():
            if count < 0:
                self._long()  # the block's size
            if node.kind == "map" or node.inner[0].size != 0:
                yield from range(abs(count))

    def _long(self) -> int:
        value, self.at = varint(self._data, self.at)
        if self.at > self._end:
            raise IndexError
        return value

    def _count(self) -> int:
        if (count := self._long()) < 0:
            raise IndexError
        return count

    def _bytes(self, size: int) -> bytes:
        self.at += size
        if self.at > self._end:
            raise IndexError
        return self._data[self.at - size : self.at]


def within(wanted: Wanted | None, name: str) -> Wanted | None:
    return None if wanted is None else _ALL if WHOLE in wanted else wanted.get(name)


def _scalar(node: Node, raw: int | bytes) -> object:
    if isinstance(raw, int):
        if node.kind == "enum" and raw < 0:
            raise IndexError
        return node.symbols[raw] if node.kind == "enum" else raw
    if node.kind == "string":
        return raw.decode(errors="surrogateescape")
    if node.kind in ("float", "double"):
        return struct.unpack("<f" if node.kind == "float" else "<d", raw)[0]
    return raw != b"\0" if node.kind == "boolean" else None if node.kind == "null" else raw
