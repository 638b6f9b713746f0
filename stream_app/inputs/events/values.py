"""The fields that are wanted of an event, and the values that a format gives besides JSON's."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, Self

from korsketch import KorsketchError

from ..paths import Path, dig, elements, iso_text

Wanted = dict[str, "Wanted"]  # the fields to read, as a tree
EACH, WHOLE = "[]", ""  # in that tree: the elements of an array, and the value itself. No field has either name.
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Unreadable:
    """Stands for what is damaged. It spoils an event only for a stream that needs it."""

    reason: str


@dataclass(frozen=True)
class Partial:
    """A document whose schema keeps some paths from being read. Other streams may still use it."""

    document: object
    refusals: Mapping[Path, str]


class Micros(int):
    """A timestamp of Avro or Protobuf, in microseconds. As anything but a time, it is its RFC 3339 text."""

    __slots__ = ()

    def text(self) -> str | None:
        try:
            return (EPOCH + timedelta(microseconds=self)).isoformat()
        except OverflowError:
            return None


class Nanos(Micros):
    """The same, which keeps its last three digits for its text."""

    rest: int

    def __new__(cls, count: int) -> Self:
        moment = super().__new__(cls, count // 1000)
        moment.rest = count % 1000
        return moment

    def text(self) -> str | None:
        return iso_text(EPOCH + timedelta(microseconds=self), self.rest)


@dataclass(frozen=True)
class Default:
    """What Protobuf declares for a field that is absent. Filters and groups see it, but it is no id, time or token."""

    value: object


class Unset(int):
    """A 0 that Protobuf cannot tell from no value."""

    __slots__ = ()


class Symbol(str):
    """The name of a Protobuf enum's value. Filters and groups may give its number, or an alias."""

    number: int
    aliases: tuple[str, ...]

    def __new__(cls, name: str, number: int, aliases: tuple[str, ...] = ()) -> Self:
        symbol = super().__new__(cls, name)
        symbol.number, symbol.aliases = number, aliases
        return symbol


def wanted_tree(paths: Iterable[Path]) -> Wanted:
    root: Wanted = {}
    for path in sorted(paths):
        node = root
        for name in (*path, WHOLE):
            node = node.setdefault(name, {})
    return root


def field_at(value: Any, path: Path) -> Any:
    """As `dig`, but damage on the way is the field's value."""
    if len(path) == 1 and type(value) is dict:
        return value.get(path[0])
    left = len(path)
    for name in path:
        if type(value) is not dict:
            try:
                return value if value is None or type(value) is Unreadable else dig(value, path[-left:])
            except KorsketchError as error:
                return Unreadable(str(error))
        value, left = value.get(name), left - 1
    return value


def as_array(value: object, otherwise: str) -> list[object]:
    if isinstance(value, Unreadable):
        raise KorsketchError(value.reason)
    if (array := elements(value)) is None:
        raise KorsketchError(otherwise)
    return array


def as_word(value: object) -> str | None:
    """What filters and groups compare, so that 1 matches the "1" of a row sent from a CSV file."""
    if isinstance(value, Default):
        value = value.value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, Micros):
        return value.text()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, str | int | float) else None
