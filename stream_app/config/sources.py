"""The keys of a stream that say how to read its events."""

from collections.abc import Iterator
from importlib.util import find_spec
from zoneinfo import ZoneInfo

from ..inputs.events.source import IdSource, Path, Source, TimeSource, as_word, split_path
from ..inputs.events.times import UNITS
from .table import Table

SOURCE_KEYS = ("format", "id", "id_from", "time", "time_unit", "timezone", "where", "by", "groups")
_MAX_DEPTH = 32
_MAX_GROUPS, _MAX_GROUP_BYTES = 1000, 200


def read_source(table: Table, has_registry: bool) -> Source:
    value_format = table.choice("format", ("json", "avro", "text")) or "json"
    if value_format == "avro" and not has_registry:
        raise table.error("format", "Avro needs a registry; add [schema_registry] with its url")
    if value_format == "avro" and not find_spec("fastavro"):
        raise table.error("format", 'Avro needs an extra; in the clone, run pip install ".[avro]"')
    if value_format == "text":
        table.forbid(("time", "where", "by"), 'needs fields, and a text value has none; use format = "json"')
    where = tuple(sorted(_conditions(table.table("where", None), ()), key=lambda condition: condition[0]))
    return Source(value_format, _id(table, value_format), _time(table), where, *_groups(table))


def _groups(table: Table) -> tuple[Path | None, tuple[str, ...]]:
    """Sorted, so that their order in the file means nothing."""
    if (field := table.text("by")) is None:
        table.forbid(["groups"], 'needs the field that holds them; add a line such as by = "geo.country"')
        return None, ()
    table.require("groups", '["DE", "AT"]: groups are public, so they cannot come from the events')
    given = table.values["groups"]
    words = [as_word(value) or "" for value in given] if isinstance(given, list) else []
    if len(words) > _MAX_GROUPS:
        raise table.error("groups", f"lists over {_MAX_GROUPS:,}; split them between streams")
    if not words or not all(0 < len(word.encode()) <= _MAX_GROUP_BYTES for word in words):
        raise table.error("groups", f'must list values of 1 to {_MAX_GROUP_BYTES} bytes, such as ["DE", "AT"]')
    if len(set(words)) < len(words):
        raise table.error("groups", "lists a value twice; remove one")
    return _path(table, "by", field), tuple(sorted(words))


def _path(table: Table, key: str, text: str) -> Path:
    path = split_path(text)
    if not all(path) or len(path) > _MAX_DEPTH or "[]" in text:
        raise table.error(key, f'must be a field of the value, at most {_MAX_DEPTH} deep, such as "user.id"')
    return path


def _id(table: Table, value_format: str) -> IdSource:
    place = table.choice("id_from", ("value", "key", "header")) or "value"
    if place == "key" or (place == "value" and value_format == "text"):
        table.forbid(["id"], f"has no use when the whole {place} is the id; change id_from or format")
        return IdSource("key" if place == "key" else "text")
    table.require("id", '"user-id"' if place == "header" else '"user.id"')
    name = table.text("id") or ""
    if place == "header":
        return IdSource("header", (name,))
    field, array, within = name.partition("[]")
    each = _path(table, "id", within.removeprefix(".")) if within else ()
    return IdSource("field", _path(table, "id", field), each if array else None)


def _time(table: Table) -> TimeSource:
    if (field := table.text("time")) is None:
        table.forbid(("time_unit", "timezone"), "describes a time field; set time")
        return TimeSource()
    name = table.text("timezone")
    try:
        zone = ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise table.error("timezone", 'is no known zone; write it like "UTC" or "Europe/Berlin"') from None
    return TimeSource(_path(table, "time", field), table.choice("time_unit", UNITS), zone)


def _conditions(table: Table, above: Path) -> Iterator[tuple[Path, frozenset[str]]]:
    for key, value in table.values.items():
        path = above + _path(table, key, key)
        if isinstance(value, dict) and value and len(path) < _MAX_DEPTH:
            yield from _conditions(table.table(key, None), path)
            continue
        words = [as_word(choice) for choice in (value if isinstance(value, list) else [value])]
        if not words or None in words:
            raise table.error(key, 'must be text, a number, true or false, or a list of them, such as "DE"')
        yield path, frozenset(word for word in words if word is not None)
