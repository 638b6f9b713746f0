"""One Avro value. fastavro's reader decodes every field, and believes any count: ten bytes can hold it for ever.

Everything here raises IndexError, or ends past the data, where the bytes do not match the schema.
"""

import struct
from collections.abc import Callable

from ..record import varint
from ..values import EACH, WHOLE, Wanted
from .avro_schema import Node

MAX_DEPTH = 200  # of records, unions, arrays and maps
_ALL: Wanted = {WHOLE: {}}
Skip = Callable[[bytes, int, int], int]  # from the data, a place in it and the depth, to the place after a value


class DatumReader:
    def __init__(self) -> None:
        self._skips: dict[Node, Skip] = {}
        self._fields: dict[tuple[Node, int], list[tuple[str, Node, Wanted | None, Skip]]] = {}

    def read(self, node: Node, wanted: Wanted, data: bytes, at: int, depth: int) -> tuple[object, int]:
        if not (node.inner or node.kind == "record"):
            value, at = _scalar(node, data, at)
            return node.meaning(value), at
        if depth >= MAX_DEPTH:
            raise IndexError
        if node.kind == "union":
            branch, at = _count(data, at)
            return self.read(node.inner[branch], wanted, data, at, depth + 1)
        if node.kind != "record":
            return self._items(node, wanted, data, at, depth + 1)
        found = {}
        for name, field, inner, skip in self._fields_of(node, wanted):
            if inner:
                found[name], at = self.read(field, inner, data, at, depth + 1)
            else:
                at = skip(data, at, depth + 1)
        return found, at

    def _fields_of(self, node: Node, wanted: Wanted) -> list[tuple[str, Node, Wanted | None, Skip]]:
        if (key := (node, id(wanted))) not in self._fields:
            self._fields[key] = [(n, f, _within(wanted, n), self._skip(f)) for n, f in node.fields.items()]
        return self._fields[key]

    def _items(self, node: Node, wanted: Wanted, data: bytes, at: int, depth: int) -> tuple[object, int]:
        """Of a map's repeated key, the last value holds."""
        item, is_map, pairs = node.inner[0], node.kind == "map", list[tuple[str, object]]()
        while True:
            count, at = _block(data, at)
            if not count:
                return dict(pairs) if is_map else [value for _, value in pairs], at
            for _ in range(count if is_map or item.size != 0 else 0):  # items of no bytes hold no id
                name, at = _scalar(_STRING, data, at) if is_map else (EACH, at)
                if inner := _within(wanted, str(name)):
                    value, at = self.read(item, inner, data, at, depth)
                    pairs.append((str(name), value))
                elif (at := self._skip(item)(data, at, depth)) > len(data):
                    raise IndexError

    def _skip(self, node: Node) -> Skip:
        """Most of an event is passed over, so each type gets a function that does no more."""
        if (size := node.size) is not None:
            return lambda data, at, depth: at + size
        if node.kind in ("string", "bytes", "int", "long", "enum"):
            return _skip_sized if node.kind in ("string", "bytes") else _skip_number
        if node not in self._skips:
            parts: list[Skip] = []  # filled afterwards, as a type may hold itself
            self._skips[node] = _skip_parts(node, parts)
            parts += [_skip_sized] * (node.kind == "map") + list(map(self._skip, node.inner or node.fields.values()))
        return self._skips[node]


def _skip_parts(node: Node, parts: list[Skip]) -> Skip:
    item_size = node.inner[0].size if node.kind == "array" else None

    def record(data: bytes, at: int, depth: int) -> int:
        if (depth := depth + 1) > MAX_DEPTH:
            raise IndexError
        for part in parts:
            at = part(data, at, depth)
        return at

    def union(data: bytes, at: int, depth: int) -> int:
        branch, at = varint(data, at)
        if branch < 0 or depth >= MAX_DEPTH:
            raise IndexError
        return parts[branch](data, at, depth + 1)

    def blocks(data: bytes, at: int, depth: int) -> int:
        while True:
            count, at = _block(data, at)
            if not count:
                return at
            for _ in range(count if item_size is None else 0):
                at = record(data, at, depth)
            at += count * (item_size or 0)

    return {"record": record, "union": union}.get(node.kind, blocks)


def _skip_sized(data: bytes, at: int, _: int) -> int:
    if not (byte := data[at]) & 0x81:
        return at + 1 + (byte >> 1)
    size, at = _count(data, at)
    return at + size


def _skip_number(data: bytes, at: int, _: int) -> int:
    return varint(data, at)[1]


def _count(data: bytes, at: int) -> tuple[int, int]:
    if (found := varint(data, at))[0] < 0:
        raise IndexError
    return found


def _block(data: bytes, at: int) -> tuple[int, int]:
    count, at = varint(data, at)
    return (count, at) if count >= 0 else (-count, varint(data, at)[1])  # the second is the block's size


def _within(wanted: Wanted, name: str) -> Wanted | None:
    return _ALL if WHOLE in wanted else wanted.get(name)


_STRING = Node("string")


def _scalar(node: Node, data: bytes, at: int) -> tuple[object, int]:
    kind = node.kind
    if kind in ("int", "long"):
        return varint(data, at)
    size, at = _count(data, at) if node.size is None else (node.size, at)
    if kind in ("enum", "union"):  # a union of nothing
        return node.symbols[size], at
    raw = data[at : (at := at + size)]
    if at > len(data):
        raise IndexError
    if kind == "string":
        return raw.decode(errors="surrogateescape"), at
    if kind in ("float", "double"):
        return struct.unpack("<f" if kind == "float" else "<d", raw)[0], at
    return raw != b"\0" if kind == "boolean" else None if kind == "null" else raw, at
