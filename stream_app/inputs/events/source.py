"""Where a stream finds the id and the time of an event, and which events it wants."""

import hashlib
from collections.abc import Hashable
from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

from ..paths import Path
from .computed import paths_of
from .schemas import Schema
from .values import EACH


class Condition(NamedTuple):
    path: Path  # a field, or a header's name
    words: frozenset[str]
    truths: frozenset[bool] = frozenset()  # the booleans among them, which match each of their spellings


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
    wall_clock: bool = False  # a number is the zone's local time, written as if it were UTC
    calendar: tzinfo | None = None  # for dates, where there is no zone


@dataclass(frozen=True)
class Source:
    format: str
    id: IdSource
    time: TimeSource
    where: tuple[Condition, ...] = ()
    by: Path | None = None  # the field that names an event's group
    groups: tuple[str, ...] = ()
    other_group: str | None = None  # the one of them that takes all other events, which are else filtered
    where_not: tuple[Condition, ...] = ()
    where_header: tuple[Condition, ...] = ()
    events: Path | None = None  # the array whose elements are the events
    schema: Schema | None = None  # in place of a registry
    message: str | None = None
    id_meanings: tuple[str, ...] = ()  # where `schema` puts each id field, and with which type
    ignore_case: bool = False
    tombstones: str | None = None
    more_by: tuple[Path, ...] = ()  # a group is then the values of all these fields, joined
    discovers: bool = False  # every value of those is a group
    frequency_of: Path | None = None  # the field that gives an event's token
    computed: tuple[tuple[str, str], ...] = ()  # the names that it uses, and their JMESPath expressions

    @property
    def decoding(self) -> Hashable:
        """Sources that agree in this can share a decoder."""
        return self.format, self.schema, self.message

    @property
    def skips_tombstones(self) -> bool:
        return self.tombstones == "skip" or self.id.place == "text" or bool(self.paths())

    @property
    def by_fields(self) -> tuple[Path, ...]:
        return (self.by, *self.more_by) if self.by else ()

    @property
    def compared(self) -> set[Path]:
        """The fields of its filters, groups and tokens. Only these may be computed."""
        paths = [*(each.path for each in (*self.where, *self.where_not)), *self.by_fields, self.frequency_of]
        return set(filter(None, paths))

    def expression(self, path: Path | None) -> str | None:
        """The one behind a computed field."""
        return dict(self.computed).get(path[0]) if path else None

    def paths(self) -> set[Path]:
        """The fields of the value that it reads."""
        paths = {path for path in self.compared if not self.expression(path)}
        paths.update(*(paths_of(expression) for _, expression in self.computed))
        if self.id.place == "field":
            paths |= {field.whole_path for field in self.id.fields}
        paths.update(filter(None, [self.time.path]))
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
            wall_clock=self.time.wall_clock,
            ignore_case=self.ignore_case,
            tombstones=self.tombstones == "skip",
            where_not=_listed(self.where_not),
            where_header=_listed(self.where_header),
            frequency_of=self.frequency_of,
            computed=self.computed,
            schema=self.schema and hashlib.sha256("\n".join(self.schema.texts).encode()).hexdigest(),
        )


def _those_set(**settings: object) -> dict[str, object]:
    return {name: value for name, value in settings.items() if value}


def _listed(conditions: tuple[Condition, ...]) -> list[object]:
    return [[each.path, sorted(each.words)] for each in conditions]
