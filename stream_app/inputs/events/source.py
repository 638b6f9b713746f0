"""Where a stream finds the id and the time of an event, and which events it wants."""

from collections.abc import Hashable
from dataclasses import dataclass
from datetime import tzinfo
from typing import Protocol

from korsketch.internal import Ints

from ..paths import Path as Path
from ..paths import dig as dig
from ..paths import plain_value as plain_value
from ..paths import split_path as split_path
from .values import Values


class Events(Protocol):
    """Records of an input topic, as columns."""

    offsets: Ints
    timestamps: Ints
    keys: Values
    values: Values

    def header(self, name: str) -> list[bytes | None]: ...


@dataclass(frozen=True)
class IdSource:
    place: str  # "field", "key", "header", or "text" for the whole value
    path: Path = ()  # the field, or the header's name
    each: Path | None = None  # for an array, the id's path within each element


@dataclass(frozen=True)
class TimeSource:
    path: Path | None = None  # None for the record's timestamp
    unit: str | None = None
    zone: tzinfo | None = None


@dataclass(frozen=True)
class Source:
    format: str
    id: IdSource
    time: TimeSource
    where: tuple[tuple[Path, frozenset[str]], ...]
    by: Path | None = None  # the field that names an event's group; events of other groups are filtered
    groups: tuple[str, ...] = ()

    @property
    def decoding(self) -> Hashable:
        """Sources that agree in this can share a decoder."""
        return self.format

    def conditions(self) -> list[tuple[Path, frozenset[str]]]:
        return [*self.where, *([(self.by, frozenset(self.groups))] if self.by else [])]

    def paths(self) -> set[Path]:
        """The fields of the value that it reads."""
        paths = {path for path, _ in self.conditions()}
        if self.id.place == "field":
            paths.add(self.id.path)
        if self.time.path:
            paths.add(self.time.path)
        return paths

    def id_settings(self) -> dict[str, object]:
        """Whatever decides which id an event has. The private log stores a digest of these, as for `settings`."""
        return {"format": self.format, "id": [self.id.place, self.id.path, self.id.each]}

    def settings(self) -> dict[str, object]:
        """Commits store a digest of these. Keep the names, and leave a new one out at its default.

        Else an upgrade would make every worker read its topics again.
        """
        return {
            **self.id_settings(),
            "time": [self.time.path, self.time.unit, self.time.zone and str(self.time.zone)],
            "where": [[path, sorted(words)] for path, words in self.where],
        }


def as_word(value: object) -> str | None:
    """What `where` compares, so that 1 matches the "1" of a row sent from a CSV file."""
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return str(value) if isinstance(value, str | int | float) else None
