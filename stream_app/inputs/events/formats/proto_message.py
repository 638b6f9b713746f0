"""A message type with only the wanted fields, so that the official parser passes over the rest."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory, struct_pb2
from google.protobuf.message import DecodeError

from ...paths import narrow
from ..values import Default, Micros, Symbol, Unreadable, Unset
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
    wanted, oneofs = {field.number: field for field in fields}, defaultdict(list)
    for field in fields:
        oneofs[frozenset([field.number, *(number for number, _ in field.rivals)])].append(field)
    for numbers, (first, *_) in oneofs.items():
        # The last member of a oneof clears the others, so those that are not wanted must be known too.
        for number, kind in ((first.number, first.type), *first.rivals):
            field = wanted.get(number) or Field("", number, kind)
            label = _Kinds.LABEL_REPEATED if field.is_repeated else _Kinds.LABEL_OPTIONAL
            own = slim.field.add(name=f"f{number}", number=number, type=field.type, label=label)
            if field.type == _Kinds.TYPE_MESSAGE:
                own.type_name = f".{_add_type(file, field.fields)}"
            if field.default is not None and field.shape != "enum":
                own.default_value = field.default
            if len(numbers) > 1:
                own.oneof_index = len(slim.oneof_decl)
        if len(numbers) > 1:
            slim.oneof_decl.add(name=f"o{first.number}")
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
    absent = _absent(field, convert)
    return lambda parsed: convert(getattr(parsed, slot)) if parsed.HasField(slot) else absent(parsed)


def _absent(field: Field, convert: Convert) -> Convert:
    """From its message to the value of a field that it lacks: null, unless a default is declared."""
    slot = f"f{field.number}"
    if not field.has_default:
        return lambda parsed: None
    if field.shape == "message":
        inner = [(each.name, _absent(each, _converter(each))) for each in field.fields]
        return lambda parsed: {name: absent(getattr(parsed, slot)) for name, absent in inner}
    if field.shape == "enum":
        symbol = convert(next((number for number, name in field.symbols if name == field.default), 0))
        return lambda parsed: Default(symbol)
    return lambda parsed: Default(convert(getattr(parsed, slot)))


def _converter(field: Field) -> Convert:
    if field.shape == "enum":
        names = defaultdict(list)
        for number, name in field.symbols:
            names[number].append(name)
        symbols = {number: Symbol(name, number, tuple(aliases)) for number, (name, *aliases) in names.items()}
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
    if field.type == _Kinds.TYPE_FLOAT:
        return narrow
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
