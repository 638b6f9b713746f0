"""A message type with only the wanted fields, so that the official parser passes over the rest."""

from collections.abc import Callable, Sequence
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory, struct_pb2
from google.protobuf.message import DecodeError

from ..values import Micros, Symbol, Unreadable, Unset
from .proto_plan import JSON_TYPES, Field
from .schema_format import MISMATCH

Convert = Callable[[Any], Any]  # a value as the parser gives it, to one as JSON would
_Kinds = descriptor_pb2.FieldDescriptorProto


def message_reader(fields: Sequence[Field]) -> Callable[[bytes], object]:
    """Its syntax is proto2, in which any field can be absent and damaged text is no error."""
    file, pool = (
        descriptor_pb2.FileDescriptorProto(name="slim.proto", syntax="proto2"),
        descriptor_pool.DescriptorPool(),
    )
    name = _add_type(file, fields)
    pool.Add(file)
    parse, convert = message_factory.GetMessageClass(pool.FindMessageTypeByName(name)).FromString, _as_dict(fields)

    def read(data: bytes) -> object:
        try:
            return convert(parse(data))
        except DecodeError:
            return MISMATCH

    return read


def _add_type(file: Any, fields: Sequence[Field]) -> str:
    slim = file.message_type.add(name=f"M{len(file.message_type)}")
    for field in fields:
        label = _Kinds.LABEL_REPEATED if field.is_repeated else _Kinds.LABEL_OPTIONAL
        own = slim.field.add(name=f"f{field.number}", number=field.number, type=field.type, label=label)
        if field.type == _Kinds.TYPE_MESSAGE:
            own.type_name = f".{_add_type(file, field.fields)}"
    return str(slim.name)


def _as_dict(fields: Sequence[Field]) -> Convert:
    getters = [(field.name, _getter(field)) for field in fields]
    return lambda parsed: {name: get(parsed) for name, get in getters}


def _getter(field: Field) -> Convert:
    slot, convert = f"f{field.number}", _converter(field)
    if field.shape == "map":
        return lambda parsed: {_key(e.get("key")): e.get("value") for e in map(convert, getattr(parsed, slot))}
    if field.is_repeated:
        return lambda parsed: list(map(convert, getattr(parsed, slot)))
    if field.is_implicit:
        return lambda parsed: Unset(0) if type(value := convert(getattr(parsed, slot))) is int and not value else value
    return lambda parsed: convert(getattr(parsed, slot)) if parsed.HasField(slot) else None


def _converter(field: Field) -> Convert:
    if field.shape == "enum":
        symbols = {number: Symbol(name, number) for number, name in field.symbols}
        return lambda number: symbols.get(number, number)
    if field.shape in JSON_TYPES:
        return lambda data: _as_json(getattr(struct_pb2, field.shape), data)
    if field.shape == "timestamp":
        return lambda parsed: Micros(parsed.f1 * 10**6 + parsed.f2 // 1000)
    if field.shape in ("wrapper", "wrapped"):
        inner = _converter(field.fields[0])
        return lambda parsed: inner(parsed.f1) if field.shape == "wrapper" else {"value": inner(parsed.f1)}
    if field.shape != "scalar":
        return _as_dict(field.fields)
    return _text if field.type == _Kinds.TYPE_STRING else lambda value: value


def _text(text: str | bytes) -> str:
    """The parser gives bytes for text that is damaged."""
    return text.decode(errors="surrogateescape") if isinstance(text, bytes) else text


def _key(key: object) -> str:
    return "" if key is None else str(key).lower() if isinstance(key, bool) else str(key)


def _as_json(kind: Any, data: bytes) -> object:
    try:
        return json_format.MessageToDict(kind.FromString(data))
    except (DecodeError, json_format.Error, ValueError):
        return Unreadable("a field of the type Struct or Value is damaged")
