"""The messages and enums of a Protobuf schema, by their names."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any, NamedTuple

from korsketch import KorsketchError
from korsketch.internal import brief


class Message(NamedTuple):
    name: str  # with its package
    descriptor: Any
    file: Any


class Messages:
    """Those of a schema and of the files that it imports."""

    def __init__(self, files: Sequence[Any]) -> None:
        self.root, self.by_name, self.enums = files[-1], dict[str, Message](), dict[str, dict[int, str]]()
        self.symbols: dict[str, tuple[tuple[int, str], ...]] = {}  # of each enum, with its aliases
        for file in files:
            self._add(file.package, file.message_type, file.enum_type, file)

    def _add(self, scope: str, messages: Iterable[Any], enums: Iterable[Any], file: Any) -> None:
        for enum in enums:
            self.enums[_within(scope, enum.name)] = {value.number: value.name for value in reversed(enum.value)}
            self.symbols[_within(scope, enum.name)] = tuple((value.number, value.name) for value in enum.value)
        for message in messages:
            name = _within(scope, message.name)
            self.by_name[name] = Message(name, message, file)
            self._add(name, message.nested_type, message.enum_type, file)

    def is_whole(self) -> bool:
        """Whether it has the type of every field."""
        kinds = {self.type_of(each, field) for each in self.by_name.values() for field in each.descriptor.field}
        return kinds <= {"", *self.by_name, *self.enums}

    def find(self, indexes: Sequence[int] | str) -> Message | None:
        """As a frame gives it."""
        if isinstance(indexes, str):
            with suppress(KorsketchError):
                return self.named(indexes)
            return None
        name, choices = self.root.package, self.root.message_type
        for index in indexes:
            if index >= len(choices):
                return None
            name, choices = _within(name, choices[index].name), choices[index].nested_type
        return self.by_name.get(name) if indexes else None

    def named(self, name: str | None) -> Message:
        """By its name with or without its package. A file of one message needs no name."""
        own = [_within(self.root.package, message.name) for message in self.root.message_type]
        found = own if name is None else [each for each in self.by_name if is_named(each, name)]
        if name and len(found) > 1:
            found = [each for each in found if each == name.removeprefix(".")] or sorted({*found} & {*own}) or found
        if len(found) == 1:
            return self.by_name[found[0]]
        problem = "is missing" if name is None else "fits several" if found else "is not in the schema"
        raise KorsketchError(f"{problem}; name one of its messages: {brief(', '.join(found or own))}")

    def type_of(self, message: Message, field: Any) -> str:
        """The full name of a field's message or enum. A registry may give it as the .proto file spelled it."""
        name, scope = str(field.type_name), message.name
        while scope and not name.startswith("."):
            if (full := f"{scope}.{name}") in self.by_name or full in self.enums:
                return full
            scope = scope.rpartition(".")[0]
        return name.removeprefix(".")

    def along(self, message: Message | None, path: Iterable[str]) -> Iterator[str]:
        """The number and type of each field of a path, as far as the schema has them."""
        for name in path:
            if message is None or (field := field_named(message, name)) is None:
                return
            kind = self.type_of(message, field)
            yield f"{field.number}:{field.type}:{sorted(self.enums.get(kind, {}).items())}"
            message = self.by_name.get(kind)
            if message and (message.descriptor.options.map_entry or kind.startswith("google.protobuf.")):
                yield from (f"{inner.number}:{inner.type}" for inner in message.descriptor.field)


def field_named(message: Message, name: str) -> Any:
    return next((field for field in message.descriptor.field if field.name == name), None)


def is_named(full_name: str, name: str) -> bool:
    return f".{full_name}".endswith(f".{name.removeprefix('.')}")


def _within(scope: str, name: str) -> str:
    return f"{scope}.{name}" if scope else name
