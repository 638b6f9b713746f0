"""An Avro schema as a graph of types, and the meaning of its logical types."""

import json
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from datetime import date, datetime, timedelta
from decimal import Decimal
from typing import Any, NamedTuple
from uuid import UUID

from korsketch import KorsketchError

from ...paths import Path, plain_number
from ..encryption import Tagged
from ..schemas import Schema
from ..values import Micros, Unreadable

_SIZES = {"null": 0, "boolean": 1, "float": 4, "double": 8}
_KINDS = (*_SIZES, "int", "long", "string", "bytes", "enum", "fixed", "record", "array", "map")
_MAX_DECIMAL_BYTES = 1024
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

    def texts_along(self, path: Path) -> Iterator[Tagged]:
        """The fields that a path reads, if they can hold text or bytes."""
        for name in self.fields.keys() & path[:1] if path else self.fields:
            yield from [self.tags[name]] if self.fields[name].holds_text() else ()
            yield from self.fields[name].texts_along(path[1:]) if path else ()
        for inner in self.inner:
            yield from inner.texts_along(path[1:] if self.kind == "map" else path)

    def holds_text(self) -> bool:
        return self.kind in ("string", "bytes", "fixed") or any(inner.holds_text() for inner in self.inner)

    def along(self, path: Path) -> Iterator[str]:
        """The place of each field of a path, and the types on the way."""
        yield f"{self.kind}:{self.label}:{','.join(self.symbols)}"
        if path and path[0] in self.fields:
            yield str(list(self.fields).index(path[0]))
            yield from self.fields[path[0]].along(path[1:])
        for inner in self.inner:
            yield from inner.along(path[1:] if self.kind == "map" else path)

    def meaning(self, value: object) -> object:
        try:
            return self.logical(value) if self.logical else value
        except (ValueError, ArithmeticError):
            return _OUT_OF_RANGE


class TypePlan(NamedTuple):
    """A node as the kernel takes it, which refers to others by their places."""

    kind: str
    logical: str
    size: int | None
    inner: list[int]
    names: list[str]


def flattened(root: Node) -> list[TypePlan]:
    nodes, places = [root], {root: 0}
    for node in nodes:
        for inner in node.inner or node.fields.values():
            if places.setdefault(inner, len(nodes)) == len(nodes):
                nodes.append(inner)
    return [
        TypePlan(
            node.kind,
            node.label.partition("/")[0],
            node.size and min(node.size, 2**40),
            [places[inner] for inner in node.inner or node.fields.values()],
            node.symbols if node.kind == "enum" else list(node.fields),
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
    return _LOGICAL.get(f"{kind} {name}")


def _decimal(data: bytes, scale: object) -> object:
    if len(data) > _MAX_DECIMAL_BYTES or not isinstance(scale, int):
        raise ValueError
    unscaled = int.from_bytes(data, signed=True)
    return plain_number(Decimal(f"{unscaled}e{-scale}")) if scale else unscaled


_LOGICAL: dict[str, Callable[[Any], object]] = {
    "string uuid": lambda text: str(UUID(text)) if text else None,
    "int date": lambda days: (date(1970, 1, 1) + timedelta(days)).isoformat(),
    "long timestamp-millis": lambda count: Micros(count * 1000),
    "long timestamp-micros": Micros,
    "long local-timestamp-millis": lambda count: (datetime(1970, 1, 1) + timedelta(0, 0, count * 1000)).isoformat(),
    "long local-timestamp-micros": lambda count: (datetime(1970, 1, 1) + timedelta(0, 0, count)).isoformat(),
}
