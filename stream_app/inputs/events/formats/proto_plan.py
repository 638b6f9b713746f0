"""The wanted fields of a Protobuf message, with all that a reader needs to know of each."""

from typing import Any, NamedTuple

from google.protobuf.descriptor_pb2 import FieldDescriptorProto
from google.protobuf.empty_pb2 import Empty
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from ...paths import Path
from ..encryption import Encryption
from ..values import EACH, WHOLE, Wanted
from .proto_types import Message, Messages, field_named

_IMPLICIT, _DELIMITED = 2, 2  # values of the features field_presence and message_encoding
_FIELD_META, _TAGS = 1088, 3  # the numbers of Confluent's option, and of a field in it
_MAX_EVERY = 2000  # fields, where all are wanted
_WRAPPERS = {
    f"google.protobuf.{name}Value": getattr(FieldDescriptorProto, f"TYPE_{name.upper()}")
    for name in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}
JSON_TYPES = ("Struct", "Value", "ListValue")


class Field(NamedTuple):
    name: str
    number: int
    type: int  # as in a descriptor
    # Or enum, message, map, timestamp, wrapper (wrapped, where a path names its `value`), or one of JSON_TYPES.
    shape: str = "scalar"
    is_repeated: bool = False
    is_implicit: bool = False  # its default is never written, so that absence means the default
    symbols: tuple[tuple[int, str], ...] = ()
    fields: tuple["Field", ...] = ()
    default: str | None = None  # the declared one, as a descriptor spells it
    rivals: tuple[tuple[int, int], ...] = ()  # the numbers and types of the other members of its oneof

    @property
    def has_default(self) -> bool:
        """Whether it gives anything when it is absent."""
        is_message = self.shape == "message" and not self.is_repeated
        return self.default is not None or (is_message and any(each.has_default for each in self.fields))


class Planner:
    def __init__(self, messages: Messages) -> None:
        self._messages, self._room = messages, _MAX_EVERY

    def fields(self, message: Message, wanted: Wanted, depth: int = 0) -> tuple[Field, ...]:
        """A whole message has its fields to a depth of three, which is enough to suggest a name."""
        every: Wanted = {WHOLE: {}} if WHOLE in wanted and depth < 3 and self._room > 0 else {}
        self._room -= len(message.descriptor.field) * bool(every)
        return tuple(
            self._field(message, field, _united(wanted.get(field.name, {}), every), depth + 1)
            for field in message.descriptor.field
            if (every or field.name in wanted) and field.type != FieldDescriptorProto.TYPE_GROUP
        )

    def _field(self, message: Message, field: Any, wanted: Wanted, depth: int) -> Field:
        kinds, is_repeated = FieldDescriptorProto, field.label == FieldDescriptorProto.LABEL_REPEATED
        found = Field(field.name, field.number, field.type, "scalar", is_repeated, _has_no_presence(message, field))
        default = field.default_value if field.HasField("default_value") else None
        found = found._replace(default=default, rivals=_rivals(message, field))
        if not (type_name := self._messages.type_of(message, field) if field.type_name else ""):
            return found
        if (symbols := self._messages.symbols.get(type_name)) is not None or field.type == kinds.TYPE_ENUM:
            return found._replace(type=kinds.TYPE_INT32, shape="enum", symbols=symbols or ())
        found = found._replace(type=kinds.TYPE_MESSAGE, shape="message", is_implicit=False)
        inner, known = self._messages.by_name.get(type_name), type_name.partition("google.protobuf.")[2]
        if inner and inner.descriptor.options.map_entry:
            entry = {"key": {WHOLE: dict[str, Wanted]()}, "value": _united({WHOLE: {}}, *wanted.values())}
            return found._replace(shape="map", fields=self.fields(inner, entry, depth))
        if is_repeated:  # an expression reads the whole array, and names the fields of its elements without EACH
            wanted = _united(wanted.get(EACH, {}), wanted if WHOLE in wanted else {})
        if known in JSON_TYPES:
            return found._replace(type=kinds.TYPE_BYTES, shape=known)
        if known == "Timestamp":
            parts = Field("seconds", 1, kinds.TYPE_INT64), Field("nanos", 2, kinds.TYPE_INT32)
            return found._replace(shape="timestamp", fields=parts)
        if kind := _WRAPPERS.get(type_name):
            return found._replace(
                shape="wrapped" if "value" in wanted else "wrapper", fields=(Field("value", 1, kind),)
            )
        return found._replace(fields=self.fields(inner, wanted, depth) if inner else ())


def refusal_of(messages: Messages, encryption: Encryption, message: Message, path: Path) -> str | None:
    """Why a path cannot be read. Such a field must not pass for an absent one."""
    if not path:
        return encryption.refusal((f"{message.name}.{each.name}", _tags(each)) for each in message.descriptor.field)
    if (field := field_named(message, path[0])) is None:
        return None
    name, kind = f"{message.name}.{field.name}", messages.type_of(message, field)
    inner, known = messages.by_name.get(kind), kind.partition("google.protobuf.")[2]
    is_map, is_value = inner and inner.descriptor.options.map_entry, known in (*JSON_TYPES, "Timestamp")
    encoding = field.options.features.message_encoding or message.file.options.features.message_encoding
    if field.type == FieldDescriptorProto.TYPE_GROUP or (inner and not is_map and encoding == _DELIMITED):
        return f"the field {name[:200]!a} is a Protobuf group, which is not read; read another field"
    if kind and not (inner or is_value or kind in _WRAPPERS or kind in messages.enums):
        return (
            f"the schema lacks the type {kind[:200]!a}; register its file as a reference, or for google/type run "
            'pip install ".[protobuf]"'
        )
    if inner and not (is_map or known):
        return refusal_of(messages, encryption, inner, path[1:])
    within = refusal_of(messages, encryption, inner, ("value", *path[2:])) if inner and is_map else None
    return within or encryption.refusal([(name, _tags(field))])


def _tags(field: Any) -> list[str]:
    """By their numbers, whether or not this process knows the option."""

    def parts(data: bytes, number: int) -> list[bytes]:
        found = (each for each in UnknownFieldSet(Empty.FromString(data)) if each.field_number == number)
        return [each.data for each in found if isinstance(each.data, bytes)]

    try:
        options = parts(field.options.SerializeToString(), _FIELD_META)
        return [tag.decode(errors="replace") for option in options for tag in parts(option, _TAGS)]
    except DecodeError:  # someone else's option of that number
        return []


def _rivals(message: Message, field: Any) -> tuple[tuple[int, int], ...]:
    """Only their being there matters, so each has the plainest type that is written as its own is."""
    kinds = FieldDescriptorProto
    plainer = {kinds.TYPE_MESSAGE: kinds.TYPE_BYTES, kinds.TYPE_ENUM: kinds.TYPE_INT32}
    if not field.HasField("oneof_index"):
        return ()
    return tuple(
        (each.number, plainer.get(each.type, each.type))
        for each in message.descriptor.field
        if each.HasField("oneof_index") and each.oneof_index == field.oneof_index
        if each.number != field.number and each.type != kinds.TYPE_GROUP
    )


def _united(*trees: Wanted) -> Wanted:
    names = {name for tree in trees for name in tree}
    return {name: _united(*(tree[name] for tree in trees if name in tree)) for name in names}


def _has_no_presence(message: Message, field: Any) -> bool:
    if field.HasField("oneof_index") or field.proto3_optional:
        return False
    presence = field.options.features.field_presence or message.file.options.features.field_presence
    return bool(message.file.syntax == "proto3" or presence == _IMPLICIT)
