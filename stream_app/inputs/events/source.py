"""Where a stream finds the id and the time of an event, and which events it wants."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple, Protocol

from korsketch.internal import Ints

from ..paths import Path
from .columns import EACH, Micros
from .schemas import Schema
from .values import Values

Condition = tuple[Path, frozenset[str]]  # a field or a header's name, and its words


class Events(Protocol):
    """Records of an input topic, as columns."""

    offsets: Ints
    timestamps: Ints
    keys: Values
    values: Values

    def header(self, name: str) -> list[bytes | None]: ...


class IdField(NamedTuple):
    path: Path = ()  # the field, or the header's name
    each: Path | None = None  # for an array, the id's path within each element

    @property
    def whole_path(self) -> Path:
        return self.path if self.each is None else (*self.path, EACH, *self.each)


@dataclass(frozen=True)
class IdSource:
    place: str  # "field", "key", "header", or "text" for the whole value
    fields: tuple[IdField, ...] = (IdField(),)  # the first that holds an id
    type: str | None = None
    key_format: str | None = None
    nulls: tuple[str, ...] = ()


@dataclass(frozen=True)
class TimeSource:
    path: Path | None = None  # None for the record's timestamp
    unit: str | None = None
    zone: tzinfo | None = None
    format: str | None = None


@dataclass(frozen=True)
class Source:
    format: str
    id: IdSource
    time: TimeSource
    where: tuple[Condition, ...] = ()
    by: Path | None = None  # the field that names an event's group; events of other groups are filtered
    groups: tuple[str, ...] = ()
    where_not: tuple[Condition, ...] = ()
    where_header: tuple[Condition, ...] = ()
    events: Path | None = None  # the array whose elements are the events
    schema: Schema | None = None  # in place of a registry
    message: str | None = None
    id_meanings: tuple[str, ...] = ()  # where `schema` puts each id field, and with which type

    @property
    def decoding(self) -> Hashable:
        """Sources that agree in this can share a decoder."""
        return self.format, self.schema, self.message

    def conditions(self) -> list[Condition]:
        return [*self.where, *([(self.by, frozenset(self.groups))] if self.by else [])]

    def paths(self) -> set[Path]:
        """The fields of the value that it reads."""
        paths = {path for path, _ in (*self.conditions(), *self.where_not)}
        if self.id.place == "field":
            paths |= {field.whole_path for field in self.id.fields}
        if self.time.path:
            paths.add(self.time.path)
        return paths if self.events is None else {(*self.events, EACH, *path) for path in paths or [()]}

    def id_settings(self) -> dict[str, object]:
        """Whatever decides which id an event has. The private log stores a digest of these, as for `settings`."""
        first, *others = self.id.fields
        return {"format": self.format, "id": [self.id.place, *first]} | _those_set(
            other_ids=[list(field) for field in others],
            id_type=self.id.type,
            key_format=self.id.key_format,
            null_ids=self.id.nulls,
            events=None if self.events is None else [*self.events, EACH],
            message=self.message,
            id_meanings=self.id_meanings,
        )

    def settings(self) -> dict[str, object]:
        """Commits store a digest of these. Keep the names, and leave a new one out at its default.

        Else an upgrade would make every worker read its topics again.
        """
        return {
            **self.id_settings(),
            "time": [self.time.path, self.time.unit, self.time.zone and str(self.time.zone)],
            "where": _listed(self.where),
        } | _those_set(
            time_format=self.time.format,
            where_not=_listed(self.where_not),
            where_header=_listed(self.where_header),
            schema=self.schema and hashlib.sha256("\n".join(self.schema.texts).encode()).hexdigest(),
        )


def _those_set(**settings: object) -> dict[str, object]:
    return {name: value for name, value in settings.items() if value}


def _listed(conditions: tuple[Condition, ...]) -> list[object]:
    return [[path, sorted(words)] for path, words in conditions]


def as_word(value: object) -> str | None:
    """What `where` compares, so that 1 matches the "1" of a row sent from a CSV file."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, bytes):
        return value.decode(errors="surrogateescape")
    if isinstance(value, Micros):
        return value.text()
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, str | int | float) else None
