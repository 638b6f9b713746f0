"""A message type with only the wanted fields, so that the official parser passes over the rest."""

from collections.abc import Callable
from itertools import chain, count, islice
from operator import attrgetter, methodcaller
from typing import Any

from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory, struct_pb2
from google.protobuf.message import DecodeError

from ..columns import EACH, WHOLE, Micros, Unreadable, Unset, Wanted, types_of
from .proto_files import Message, Messages, field_named

Convert = Callable[[list[Any]], list[Any]]  # a column as the parser gives it, to one as JSON would
_Field = descriptor_pb2.FieldDescriptorProto
_UNSET, _IMPLICIT = Unset(0), 2  # the second is a value of the feature field_presence
_WRAPPERS = {
    f"google.protobuf.{name}Value": getattr(_Field, f"TYPE_{name.upper()}")
    for name in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}
_JSON_TYPES = {f"google.protobuf.{name}": getattr(struct_pb2, name) for name in ("Struct", "Value", "ListValue")}


class SlimMessage:
    """Its syntax is proto2, in which any field can be absent and damaged text is no error."""

    def __init__(self, messages: Messages, message: Message, wanted: Wanted) -> None:
        self._messages, self._numbers = messages, count()
        self._file = descriptor_pb2.FileDescriptorProto(name="slim.proto", syntax="proto2")
        root = self._new_type()
        self.fields = self._add_fields(root, message, wanted)  # each gives its column of some parsed messages
        many = self._new_type()
        many.field.add(
            name="f1", number=1, type=_Field.TYPE_MESSAGE, type_name=f".{root.name}", label=_Field.LABEL_REPEATED
        )
        pool = descriptor_pool.DescriptorPool()
        pool.Add(self._file)
        self.parse, self.parse_many = (
            message_factory.GetMessageClass(pool.FindMessageTypeByName(each.name)).FromString for each in (root, many)
        )

    def _new_type(self, *kinds: int) -> Any:
        slim = self._file.message_type.add(name=f"M{next(self._numbers)}")
        for number, kind in enumerate(kinds, 1):
            slim.field.add(name=f"f{number}", number=number, type=kind, label=_Field.LABEL_OPTIONAL)
        return slim

    def _add_fields(self, slim: Any, message: Message, wanted: Wanted) -> dict[str, Convert]:
        fields = {name: field_named(message, name) for name in wanted}
        return {
            name: self._add_field(slim, message, field, wanted[name])
            for name, field in fields.items()
            if field is not None and field.type != _Field.TYPE_GROUP
        }

    def _add_field(self, slim: Any, message: Message, field: Any, wanted: Wanted) -> Convert:
        name, is_repeated = f"f{field.number}", field.label == _Field.LABEL_REPEATED
        own = slim.field.add(
            name=name, number=field.number, label=field.label if is_repeated else _Field.LABEL_OPTIONAL
        )
        type_name = self._messages.type_of(message, field) if field.type_name else ""
        entry = self._messages.by_name.get(type_name)
        if entry and entry.descriptor.options.map_entry:
            pairs = self._set_type(own, field, type_name, {"key": {WHOLE: {}}, "value": _united(wanted)})
            return lambda parsed: [
                {_key(pair.get("key")): pair.get("value") for pair in entries}
                for entries in _repeated(parsed, name, pairs)
            ]
        convert = self._set_type(own, field, type_name, wanted.get(EACH, {}) if is_repeated else wanted)
        if is_repeated:
            return lambda parsed: _repeated(parsed, name, convert)
        is_message = bool(type_name) and type_name not in self._messages.enums
        is_implicit = not is_message and _has_no_presence(message, field)
        return lambda parsed: _single(parsed, name, convert, is_message, is_implicit)

    def _set_type(self, own: Any, field: Any, type_name: str, wanted: Wanted) -> Convert:
        if not type_name:
            own.type = field.type
            return _texts if field.type == _Field.TYPE_STRING else lambda column: column
        if (symbols := self._messages.enums.get(type_name)) is not None or field.type == _Field.TYPE_ENUM:
            own.type = _Field.TYPE_INT32
            return lambda column: list(map((symbols or {}).get, column, column))
        if type_name in _JSON_TYPES:
            own.type = _Field.TYPE_BYTES
            return lambda column: [_as_json(_JSON_TYPES[type_name], data) for data in column]
        slim, convert = self._message_type(type_name, wanted)
        own.type, own.type_name = _Field.TYPE_MESSAGE, f".{slim.name}"
        return convert

    def _message_type(self, type_name: str, wanted: Wanted) -> tuple[Any, Convert]:
        if type_name == "google.protobuf.Timestamp":
            slim = self._new_type(_Field.TYPE_INT64, _Field.TYPE_INT32)
            return slim, lambda column: [Micros(each.f1 * 10**6 + each.f2 // 1000) for each in column]
        if kind := _WRAPPERS.get(type_name):
            unwrap = _texts if kind == _Field.TYPE_STRING else list
            plain: Convert = lambda column: unwrap([each.f1 for each in column])  # noqa: E731
            if "value" in wanted:
                return self._new_type(kind), lambda column: [{"value": value} for value in plain(column)]
            return self._new_type(kind), plain
        slim, message = self._new_type(), self._messages.by_name.get(type_name)
        fields = self._add_fields(slim, message, wanted) if message else {}
        return slim, lambda column: as_dicts(fields, column)


def as_dicts(fields: dict[str, Convert], parsed: list[Any]) -> list[Any]:
    dicts: list[dict[str, object]] = [{} for _ in parsed]
    for name, convert in fields.items():
        for each, value in zip(dicts, convert(parsed), strict=True):
            each[name] = value
    return dicts


def _single(parsed: list[Any], name: str, convert: Convert, is_message: bool, is_implicit: bool) -> list[Any]:
    raw = list(map(attrgetter(name), parsed))
    if not is_message and all(raw):
        return convert(raw)
    if is_implicit:
        return [_UNSET if value == 0 and type(value) is int else value for value in convert(raw)]
    present = list(map(methodcaller("HasField", name), parsed))
    return [value if is_set else None for value, is_set in zip(convert(raw), present, strict=True)]


def _repeated(parsed: list[Any], name: str, convert: Convert) -> list[Any]:
    arrays = list(map(attrgetter(name), parsed))
    items = iter(convert(list(chain.from_iterable(arrays))))
    return [list(islice(items, len(array))) for array in arrays]


def _texts(column: list[Any]) -> list[Any]:
    """The parser gives bytes for text that is damaged."""
    if bytes not in types_of(column):
        return column
    return [text.decode(errors="surrogateescape") if isinstance(text, bytes) else text for text in column]


def _key(key: object) -> str:
    return "" if key is None else str(key).lower() if isinstance(key, bool) else str(key)


def _united(wanted: Wanted) -> Wanted:
    """What is wanted under any key of a map."""
    united: Wanted = {}
    for inner in wanted.values():
        _merge(united, inner)
    return united


def _merge(tree: Wanted, other: Wanted) -> None:
    for name, inner in other.items():
        _merge(tree.setdefault(name, {}), inner)


def _as_json(kind: Any, data: bytes) -> object:
    try:
        return json_format.MessageToDict(kind.FromString(data))
    except (DecodeError, json_format.Error, ValueError):
        return Unreadable("a field of the type Struct or Value is damaged")


def _has_no_presence(message: Message, field: Any) -> bool:
    """Whether its default is never written, so that absence means the default."""
    if field.HasField("oneof_index") or field.proto3_optional:
        return False
    presence = field.options.features.field_presence or message.file.options.features.field_presence
    return bool(message.file.syntax == "proto3" or presence == _IMPLICIT)
