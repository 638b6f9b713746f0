"""One Avro value. fastavro's reader decodes every field, and believes any count: ten bytes can hold it for ever.

Everything here raises IndexError, or ends past the data, where the bytes do not match the schema.
"""

import struct
from collections.abc import Callable, Iterable
from functools import partial
from itertools import groupby

from ...paths import narrow
from ..record import varint
from ..values import EACH, WHOLE, Wanted
from .avro_schema import Node

MAX_DEPTH = 200  # of records, unions, arrays and maps
_SIZED = ("string", "bytes")
_ALL: Wanted = {WHOLE: {}}
Skip = Callable[[bytes, int, int], int]  # from the data, a place in it and the depth, to the place after a value
_Field = tuple[list[Skip], Node, list[tuple[str, Wanted]]]  # behind what comes before it, by each name that is wanted


class DatumReader:
    def __init__(self) -> None:
        self._skips: dict[Node, Skip] = {}
        self._fields: dict[tuple[Node, int], tuple[list[_Field], list[Skip]]] = {}

    def read(self, node: Node, wanted: Wanted, data: bytes, at: int, depth: int) -> tuple[object, int]:
        if node.kind == "string" and not node.logical:
            size, at = _count(data, at)
            return data[at : at + size].decode(errors="surrogateescape"), at + size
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
        found, (fields, rest), depth = {}, self._fields_of(node, wanted), depth + 1
        for before, field, names in fields:
            for skip in before:
                at = skip(data, at, depth)
            start = at
            for name, inner in names:
                found[name], at = self.read(field, inner, data, start, depth)
            if WHOLE in wanted:
                found.update(dict.fromkeys(node.aliases[name], found[name]))
        for skip in rest:
            at = skip(data, at, depth)
        return found, at

    def _fields_of(self, node: Node, wanted: Wanted) -> tuple[list[_Field], list[Skip]]:
        if (key := (node, id(wanted))) not in self._fields:
            fields, others = list[_Field](), list[Node]()
            for name, field in node.fields.items():
                names = [name] if WHOLE in wanted else node.names_of(name)
                if chosen := [(each, inner) for each in names if (inner := _within(wanted, each))]:
                    fields.append((self._skips_of(others), field, chosen))
                    others = []
                else:
                    others.append(field)
            self._fields[key] = fields, self._skips_of(others)
        return self._fields[key]

    def _skips_of(self, nodes: Iterable[Node]) -> list[Skip]:
        """Strings in a row take one call."""
        runs = [(is_sized, list(some)) for is_sized, some in groupby(nodes, lambda node: node.kind in _SIZED)]
        return [
            skip
            for is_sized, some in runs
            for skip in ([_skip_sized(len(some))] if is_sized else map(self._skip, some))
        ]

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
            return _skip_sized(1) if node.kind in _SIZED else _skip_number
        if node not in self._skips:
            parts: list[Skip] = []  # filled afterwards, as a type may hold itself
            self._skips[node] = _skip_parts(node, parts)
            inner = ([_STRING] if node.kind == "map" else []) + (node.inner or list(node.fields.values()))
            parts += map(self._skip, inner) if node.kind == "union" else self._skips_of(inner)
        return self._skips[node]


def _skip_parts(node: Node, parts: list[Skip]) -> Skip:
    item_size = node.inner[0].size if node.kind == "array" else None
    strings = (node.kind == "map") + 1 if node.kind in ("array", "map") and node.inner[0].kind in _SIZED else 0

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
            if strings and depth < MAX_DEPTH:
                at = _after_sized(count * strings, data, at, depth)
            elif item_size is None:
                for _ in range(count):
                    at = record(data, at, depth)
            else:
                at += count * item_size

    return {"record": record, "union": union}.get(node.kind, blocks)


def _skip_sized(count: int) -> Skip:
    return partial(_after_sized, count)


def _after_sized(count: int, data: bytes, at: int, _: int) -> int:
    while count:
        if not (byte := data[at]) & 0x81:
            at += 1 + (byte >> 1)
        elif not byte & 1 and (second := data[at + 1]) < 128:
            at += (byte >> 1) + (second << 6) - 62
        else:
            size, at = _count(data, at)
            at += size
        count -= 1
    return at


def _skip_number(data: bytes, at: int, _: int) -> int:
    return at + 1 if data[at] < 128 else varint(data, at)[1]


def _count(data: bytes, at: int) -> tuple[int, int]:
    if not (byte := data[at]) & 0x81:
        return byte >> 1, at + 1
    if (found := varint(data, at))[0] < 0:
        raise IndexError
    return found


def _block(data: bytes, at: int) -> tuple[int, int]:
    if not (byte := data[at]) & 0x81:
        return byte >> 1, at + 1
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
    if kind == "float":
        return narrow(struct.unpack("<f", raw)[0]), at
    if kind == "double":
        return struct.unpack("<d", raw)[0], at
    return raw != b"\0" if kind == "boolean" else None if kind == "null" else raw, at
