"""What the kernel is told of a topic's queries. native/src has a struct for each of these."""

from bisect import bisect_left
from collections.abc import Hashable
from datetime import timedelta, tzinfo
from functools import cache
from typing import NamedTuple

from ..paths import Path
from .formats import Format
from .formats.framing import schema_headers
from .plain_reader import Selector
from .source import IdField, TimeSource
from .times import DAYS, UNITS
from .values import EPOCH

_DAY, _ZONED_DAYS = 86_400, range(10_957, 32_873)  # seconds; and the days from 2000 to 2060


class DecoderSettings(NamedTuple):
    format: str
    is_key: bool
    paths: list[Path]
    has_file: bool
    has_registry: bool
    schema_headers: tuple[str, str, str]


class Clock(NamedTuple):
    is_usual: bool
    per_second: int | None
    is_local: bool
    offsets: list[tuple[int, int]]
    midnights: list[tuple[int, int]]


class QuerySettings(NamedTuple):
    values: int | None
    keys: int | None
    skips_tombstones: bool
    events: Path | None
    ignores_case: bool
    header_filters: list[tuple[str, list[str]]]
    filters: list[tuple[Path, list[str], bool]]
    by: tuple[Path, ...]
    groups: list[tuple[str, int]] | None
    other_group: int | None
    id_place: str
    id_fields: tuple[IdField, ...]
    id_type: str | None
    seed: int
    steps: tuple[str, ...]
    nulls: list[bytes]
    time: Path | None
    clock: Clock
    token: Path | None
    family: int


def decoder_settings(reader: Format) -> DecoderSettings:
    has_registry, headers = reader.schemas.has_registry, schema_headers(reader.part)
    return DecoderSettings(reader.name, reader.part == "key", reader.paths, bool(reader.schema), has_registry, headers)


def query_settings(
    selector: Selector, families: dict[Hashable, int], values: int | None, keys: int | None
) -> QuerySettings:
    """With the places of its decoders. Queries that read the same ids and times share a number in `families`."""
    source, seed, steps = selector.query
    return QuerySettings(
        values=values,
        keys=keys,
        skips_tombstones=source.skips_tombstones,
        events=source.events,
        ignores_case=source.ignore_case,
        header_filters=[(each.path[0], list(each.words)) for each in selector.header_filters],
        filters=[(each.path, list(each.words), each.keeps_matches) for each in selector.filters],
        by=source.by_fields,
        groups=None if source.more_by or source.discovers else list(selector.grouping.places.items()),
        other_group=selector.grouping.other,
        id_place=source.id.place,
        id_fields=source.id.fields,
        id_type=source.id.type,
        seed=seed,
        steps=steps,
        nulls=list(selector.ids.nulls),
        time=source.time.path,
        clock=_clock(source.time),
        token=source.frequency_of,
        family=families.setdefault((values, keys, source.id, source.time, seed, steps), len(families)),
    )


def _clock(time: TimeSource) -> Clock:
    offsets = _offsets(time.zone) if time.zone else []
    midnights = offsets or (_offsets(time.calendar) if time.calendar else [])
    is_usual = not time.format and time.unit != DAYS
    return Clock(is_usual, UNITS.get(time.unit or ""), time.wall_clock, offsets, midnights)


@cache
def _offsets(zone: tzinfo) -> list[tuple[int, int]]:
    """From each local time on, the zone's offset, in milliseconds. No zone changes its clocks twice in a day."""

    def offset(second: int) -> int:
        return (zone.utcoffset((EPOCH + timedelta(0, second)).replace(tzinfo=None)) or timedelta()) // timedelta(0, 1)

    found = [(_ZONED_DAYS[0] * _DAY, offset(_ZONED_DAYS[0] * _DAY))]
    days = _ZONED_DAYS if zone.utcoffset(None) is None else ()  # a fixed zone needs no date
    for end in (day * _DAY for day in days):
        if offset(end) != found[-1][1]:
            seconds = range(end - _DAY, end + 1)
            found.append((seconds[bisect_left(seconds, True, key=lambda at: offset(at) != found[-1][1])], offset(end)))
    return [(1000 * since, 1000 * ahead) for since, ahead in (*found, (_ZONED_DAYS[-1] * _DAY, 0))]
