"""An Avro schema as a graph of types, and the meaning of its logical types."""

import json
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from korsketch import KorsketchError

from ...paths import Path, iso_text, plain_number
from ..encryption import Tagged, as_list
from ..record import varint
from ..schemas import Schema
from ..values import Micros, Nanos, Unreadable

_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_KINDS = (*_SIZES, "int", "long", "string", "bytes", "enum", "fixed", "record", "array", "map")
_MAX_DECIMAL_BYTES = 1024
# Stored settings spell these as their bare types.
_UNLABELLED = ("fixed uuid", "long timestamp-nanos", "long local-timestamp-nanos", "bytes big-decimal")
_OUT_OF_RANGE = Unreadable("a field does not hold what its logical type says, or is a decimal of over 1,024 bytes")


@dataclass(eq=False)
class Node:
    kind: str  # Avro's name for the type, or "union"
    size: int | None = None  # if every value takes the same bytes
    fields: dict[str, "Node"] = field(default_factory=dict)
    inner: list["Node"] = field(default_factory=list)  # a union's branches, or what an array or a map holds
    symbols: list[str] = field(default_factory=list)
    logical: Callable[[Any], object] | None = None
    label: str = ""  # the logical type's name, and its scale
    tags: dict[str, Tagged] = field(default_factory=dict)  # of a record's fields
    aliases: dict[str, list[str]] = field(default_factory=dict)  # their earlier names

    def names_of(self, name: str) -> list[str]:
        return [name, *self.aliases.get(name, ())]

    def texts_along(self, path: Path) -> Iterator[Tagged]:
        """The fields that a path reads, if they can hold text or bytes."""
        for name in (each for each in self.fields if not path or path[0] in self.names_of(each)):
            yield from [self.tags[name]] if self.fields[name].holds_text() else ()
            yield from self.fields[name].texts_along(path[1:]) if path else ()
        for inner in self.inner:
            yield from inner.texts_along(path[1:] if self.kind == "map" else path)

    def holds_text(self) -> bool:
        return self.kind in ("string", "bytes", "fixed") or any(inner.holds_text() for inner in self.inner)

    def along(self, path: Path) -> Iterator[str]:
        """The place of each field of a path, and the types on the way."""
        label = "" if f"{self.kind} {self.label.partition('/')[0]}" in _UNLABELLED else self.label
        yield f"{self.kind}:{label}:{','.join(self.symbols)}"
        if path and path[0] in self.fields:
            yield str(list(self.fields).index(path[0]))
            yield from self.fields[path[0]].along(path[1:])
        for inner in self.inner:
            yield from inner.along(path[1:] if self.kind == "map" else path)

    def meaning(self, value: object) -> object:
        try:
            return self.logical(value) if self.logical else value
        except (ValueError, ArithmeticError, IndexError):
            return _OUT_OF_RANGE


class TypePlan(NamedTuple):
    """A node as the kernel takes it, which refers to others by their places."""

    kind: str
    logical: str
    size: int | None
    inner: list[int]
    names: list[str]


def flattened(root: Node, wanted: Collection[str]) -> list[TypePlan] | None:
    """Each field goes by the name that is wanted of it. None if one is wanted by two."""
    nodes, places = [root], {root: 0}
    for node in nodes:
        for inner in node.inner or node.fields.values():
            if places.setdefault(inner, len(nodes)) == len(nodes):
                nodes.append(inner)
    names = {
        node: [[each for each in node.names_of(name) if each in wanted] or [name] for name in node.fields]
        for node in nodes
    }
    if any(len(some) > 1 for node in nodes for some in names[node]):
        return None
    return [
        TypePlan(
            node.kind,
            node.label.partition("/")[0],
            node.size and min(node.size, 2**40),
            [places[inner] for inner in node.inner or node.fields.values()],
            node.symbols if node.kind == "enum" else [name for (name,) in names[node]],
        )
        for node in nodes
    ]


def parse(schema: Schema) -> Node:
    """It judges only what decides where the bytes lie. Java's parser too lets defaults and logical types be wrong."""
    named: dict[str, Node] = {}
    try:
        return [_node(json.loads(text), "", named) for text in schema.texts][-1]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise KorsketchError(f"the schema is not valid Avro ({type(error).__name__}); correct it") from None


def _node(schema: Any, space: str, named: dict[str, Node]) -> Node:
    if isinstance(schema, list):
        return Node("union", inner=[_node(branch, space, named) for branch in schema])
    schema = {"type": schema} if isinstance(schema, str) else schema
    kind = "record" if schema["type"] == "error" else schema["type"]
    if not isinstance(kind, str):
        return _node(kind, space, named)
    if kind not in _KINDS:
        return named[kind] if "." in kind else named.get(f"{space}.{kind}") or named[kind]
    symbols = list(map(str, schema["symbols"])) if kind == "enum" else []
    node = Node(kind, _SIZES.get(kind), symbols=symbols, logical=_logical(kind, schema))
    node.label = f"{schema['logicalType']}/{schema.get('scale', 0)}" if node.logical else ""
    if kind in ("record", "enum", "fixed"):
        name, space = schema["name"], space if schema.get("namespace") is None else schema["namespace"]
        name = f"{space}.{name}" if space and "." not in name else name
        named[name], space = node, name.rpartition(".")[0]
    if kind == "record":
        for each in schema["fields"]:
            node.fields[each["name"]] = _node(each["type"], space, named)
            node.tags[each["name"]] = f"{name}.{each['name']}", each.get("confluent:tags")
        if len(node.fields) < len(schema["fields"]):
            raise ValueError
        taken = set(node.fields)
        for each in schema["fields"]:
            node.aliases[each["name"]] = sorted(set(map(str, as_list(each.get("aliases")))) - taken)
            taken.update(node.aliases[each["name"]])
        if all(inner.size is not None for inner in node.fields.values()):
            node.size = sum(inner.size or 0 for inner in node.fields.values())
    elif kind in ("array", "map"):
        node.inner = [_node(schema["items" if kind == "array" else "values"], space, named)]
    elif kind == "fixed":
        node.size = range(2**31).index(schema["size"])
    return node


def _logical(kind: str, schema: dict[str, Any]) -> Callable[[Any], object] | None:
    name = schema.get("logicalType")
    if name == "decimal" and kind in ("bytes", "fixed"):
        return lambda data: _decimal(data, schema.get("scale") or 0)
    if kind == "fixed" and schema.get("size") != 16:  # it is no UUID, and Java ignores a logical type that is wrong
        return None
    return _LOGICAL.get(f"{kind} {name}")


def _decimal(data: bytes, scale: object) -> object:
    if len(data) > _MAX_DECIMAL_BYTES or not isinstance(scale, int):
        raise ValueError
    unscaled = int.from_bytes(data, signed=True)
    return plain_number(Decimal(f"{unscaled}e{-scale}")) if scale else unscaled


def _big_decimal(data: bytes) -> object:
    """It holds its digits as Avro's bytes, and then its scale as an int."""
    size, start = varint(data, 0)
    scale, end = varint(data, start + max(size, 0))
    if size < 1 or end != len(data):
        raise ValueError
    return _decimal(data[start : start + size], scale)


def _local(nanos: int) -> str:
    return iso_text(datetime(1970, 1, 1) + timedelta(0, 0, nanos // 1000), nanos % 1000)


_LOGICAL: dict[str, Callable[[Any], object]] = {
    "string uuid": lambda text: str(UUID(text)) if text else None,
    "fixed uuid": lambda data: str(UUID(bytes=data)),
    "bytes big-decimal": _big_decimal,
    "int date": lambda days: (date(1970, 1, 1) + timedelta(days)).isoformat(),
    "long timestamp-millis": lambda count: Micros(count * 1000),
    "long timestamp-micros": Micros,
    "long timestamp-nanos": Nanos,
    "long local-timestamp-millis": lambda count: _local(count * 10**6),
    "long local-timestamp-micros": lambda count: _local(count * 1000),
    "long local-timestamp-nanos": _local,
}
