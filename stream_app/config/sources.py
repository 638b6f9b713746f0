"""The keys of a stream that say how to read its events."""

import re
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, date, datetime
from importlib import import_module
from zoneinfo import ZoneInfo

from korsketch import KorsketchError

from ..inputs.events.computed import paths_of
from ..inputs.events.formats import FORMATS
from ..inputs.events.formats.proto_files import messages_of
from ..inputs.events.source import IdField, IdSource, Source, TimeSource
from ..inputs.events.times import DAYS, UNITS, parse_by_format
from ..inputs.events.values import EACH
from ..inputs.id_types import ID_TYPES
from ..inputs.paths import Path, split_id_path
from ..settings.table import Table
from .filters import (
    checked_path,
    read_conditions,
    read_groups,
    read_header_conditions,
    read_path,
    sorted_conditions,
)

_ID_KEYS = ("id", "id_from", "id_type", "key_format", "null_ids")
_TIME_KEYS = ("time", "time_unit", "time_format", "timezone", "wall_clock")
_FILTER_KEYS = ("where", "where_not", "where_header", "ignore_case", "tombstones", "by", "groups", "other_group")
_FORMAT_KEYS = ("format", "schema", "message", "events")
SOURCE_KEYS = (*_FORMAT_KEYS, *_ID_KEYS, *_TIME_KEYS, *_FILTER_KEYS, "delta", "computed", "frequency_of")
_MOMENT = datetime(2027, 11, 23, 10, 45, 56, tzinfo=UTC)
_MAX_IDS, _MAX_NULLS = 16, 1000
_MAX_SCHEMA_BYTES = 16 * 2**20


def read_source(table: Table, has_registry: bool, calendar: str | None = None) -> Source:
    value_format = _format(table, "format", has_registry or "schema" in table) or "json"
    if value_format == "text":
        keys = ("time", "where", "where_not", "by", "events", "schema", "frequency_of", "computed")
        table.forbid(keys, 'needs fields, and a text value has none; use format = "json"')
    if value_format != "protobuf":
        table.forbid(["message"], 'names a Protobuf message; set format = "protobuf"')
    by, groups, other_group = read_groups(table)
    source = Source(
        value_format,
        _id(table, value_format, has_registry),
        _time(table, calendar),
        where=sorted_conditions(read_conditions(table.table("where", None), ())),
        where_not=sorted_conditions(read_conditions(table.table("where_not", None), ())),
        where_header=sorted_conditions(read_header_conditions(table.table("where_header", None))),
        by=by[0] if by else None,
        more_by=by[1:],
        discovers="delta" in table,
        groups=groups,
        other_group=other_group,
        ignore_case=table.flag("ignore_case"),
        tombstones=table.choice("tombstones", ("count", "skip")),
        events=_events(table),
        message=table.text("message", r"\.?\w+(\.\w+)*", 'a message\'s name, such as "PageView"'),
        frequency_of=read_path(table, "frequency_of", name) if (name := table.text("frequency_of")) else None,
    )
    source = replace(source, computed=_computed(table, source))
    _check_paths(table, source)
    return _with_schema(table, source)


def _computed(table: Table, source: Source) -> tuple[tuple[str, str], ...]:
    """All are checked, and those that the stream uses are kept."""
    if not isinstance(table.values.get("computed", {}), dict):
        raise table.error("computed", 'must name its expressions, as in { big = "to_number(amount) > `100`" }')
    computed, found = table.table("computed", None), []
    own = [source.time.path, *(field.path for field in source.id.fields if source.id.place == "field")]
    for name in computed.values:
        if not re.fullmatch(r"[\w-]+", name):
            raise computed.error(name, "a name must be letters, digits, '_' and '-'; rename it")
        if any(path and path[0] == name for path in own):
            raise computed.error(name, "id and time cannot be computed; give them a field of the event, or rename this")
        expression = computed.text(name, r"(?s).+", "a JMESPath expression in quotes") or ""
        with computed.about(name):
            paths_of(expression)
        if any(path[0] == name for path in source.compared):
            found.append((name, expression))
    return tuple(sorted(found))


def _check_paths(table: Table, source: Source) -> None:
    key_paths = [field.whole_path for field in source.id.fields if source.id.key_format]
    for key, name, paths in (
        ("format", source.format, source.paths()),
        ("key_format", source.id.key_format, key_paths),
    ):
        with table.about(key):
            for path in sorted(paths):
                FORMATS[name or ""].check_path(path)


def _format(table: Table, key: str, has_schemas: bool) -> str | None:
    name = table.choice(key, (*FORMATS, "text"))
    if (chosen := FORMATS.get(name or "")) and chosen.needs_schemas:
        if not has_schemas:
            other = ", or set schema to a file" if key == "format" else ""
            raise table.error(key, f"{chosen.title} needs a registry; add [schema_registry] with its url{other}")
        try:
            if chosen.module:
                import_module(chosen.module)
        except ImportError:
            raise table.error(
                key, f'{chosen.title} needs an extra; in the clone, run pip install ".[{name}]"'
            ) from None
    return name


def _with_schema(table: Table, source: Source) -> Source:
    if (file := table.file("schema")) is None:
        return source
    with table.about("schema"):
        if file.stat().st_size > _MAX_SCHEMA_BYTES:
            raise KorsketchError("the file is over 16 MiB; give the schema alone")
        try:
            schema = FORMATS[source.format].load_schema(file)
        except OSError as error:
            raise KorsketchError(f"cannot read {file} ({error.strerror}); check its permissions") from None
    with table.about("message"):
        message = messages_of(schema).named(source.message).name if source.format == "protobuf" else None
    paths = [(*(source.events or ()), *f.path, *(f.each or ())) for f in source.id.fields if source.id.place == "field"]
    meanings = tuple(FORMATS[source.format].meaning(schema, message, path) for path in paths)
    return replace(source, schema=schema, message=message, id_meanings=meanings)


def _events(table: Table) -> Path | None:
    if (text := table.text("events")) is None:
        return None
    if not text.endswith(EACH) or text.count(EACH) > 1:
        raise table.error("events", 'must be an array, such as "batch[]", or "[]" when the value is the array')
    return () if text == EACH else read_path(table, "events", text.removesuffix(EACH))


def _id(table: Table, value_format: str, has_registry: bool) -> IdSource:
    place = table.choice("id_from", ("value", "key", "header")) or "value"
    if place != "key":
        table.forbid(["key_format"], 'describes the key; set id_from = "key"')
    key_format = _format(table, "key_format", has_registry)
    place = ("text" if value_format == "text" else "field") if place == "value" else place
    source = IdSource(
        place,
        type=table.choice("id_type", ID_TYPES),
        key_format=None if key_format == "text" else key_format,
        nulls=_nulls(table),
    )
    if place == "text":
        table.forbid(["id"], "has no use when the whole value is the id; change id_from or format")
    elif place == "key" and not source.key_format:
        table.forbid(["id"], "has no use when the whole key is the id; set key_format if the key has fields")
    elif place != "key":
        table.require("id", '"user-id"' if place == "header" else '"user.id"')
    if "id" not in table:
        return source
    names = table.as_list("id")
    if not 0 < len(names) <= _MAX_IDS or not all(isinstance(name, str) and re.fullmatch(".+", name) for name in names):
        raise table.error("id", f'must be text in quotes, or a list of 1 to {_MAX_IDS}, such as ["userId", "guestId"]')
    fields = [IdField((name,)) if place == "header" else _id_field(table, name) for name in names]
    return replace(source, fields=tuple(fields))


def _id_field(table: Table, name: str) -> IdField:
    path, each = split_id_path(name)
    return IdField(checked_path(table, "id", path), each and checked_path(table, "id", each))


def _nulls(table: Table) -> tuple[str, ...]:
    given = table.as_list("null_ids")
    if len(given) > _MAX_NULLS or not all(type(value) in (str, int) for value in given):
        raise table.error("null_ids", f'must list up to {_MAX_NULLS:,} texts or integers, such as ["anonymous", 0]')
    return tuple(sorted(set(map(str, given))))


def _time(table: Table, calendar: str | None) -> TimeSource:
    if (field := table.text("time")) is None:
        table.forbid(_TIME_KEYS, "describes a time field; set time")
        return TimeSource()
    name = table.text("timezone")
    try:
        zone = ZoneInfo(name) if name else None
    except (KeyError, ValueError, OSError):
        raise table.error("timezone", 'is no known zone; write it like "UTC" or "Europe/Berlin"') from None
    if form := table.text("time_format"):
        table.forbid(["time_unit"], "is for numbers, and time_format for text; remove that")
        if (_sample(form) or date.min).toordinal() != _MOMENT.toordinal():
            raise table.error("time_format", 'must give the year, month and day in strptime\'s codes: "%d.%m.%Y %H:%M"')
        if "%I" in form and "%p" not in form:
            raise table.error("time_format", "has %I with no %p, which would read the afternoon as morning; use %H")
        if zone is None and "%z" not in form.lower() and not (calendar and type(_sample(form)) is date):
            raise table.error("time_format", 'has no UTC offset (%z); set timezone, such as timezone = "UTC"')
    unit, wall_clock = table.choice("time_unit", (DAYS, *UNITS)), table.flag("wall_clock")
    if unit == DAYS and not (zone or calendar):
        raise table.error("time_unit", 'days begin at midnight in some zone; set timezone, such as timezone = "UTC"')
    if wall_clock:
        table.require("timezone", '"Europe/Paris": the zone whose clock the times show')
    return TimeSource(
        read_path(table, "time", field), unit, zone, form, wall_clock, ZoneInfo(calendar) if calendar else None
    )


def _sample(form: str) -> date | None:
    """A known moment, written and read again in that format."""
    with suppress(ValueError, re.error):
        return parse_by_format(_MOMENT.strftime(form), form)
    return None
