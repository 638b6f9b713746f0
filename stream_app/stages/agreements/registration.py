"""What a stream keeps for life, from its first deployment."""

import hashlib
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import msgspec

from korsketch import KorsketchError
from korsketch.internal import Loss

from ...config.model import Config, Stream
from ...outputs.matches import Matches
from ...records.shards import Registration, unique_name
from ...windows.schedule import CalendarSchedule, Schedule
from ...windows.times import rfc3339
from .history import StreamHistory, registered_output

_MAX_BACKFILL = 120_000  # snapshots, over all the streams that are deployed together


def id_digest(stream: Stream) -> str:
    ways = [[each.topic, each.source.id_settings()] for each in stream.inputs]
    return hashlib.sha256(msgspec.json.encode(ways, order="sorted")).hexdigest()[:32]


def input_settings(stream: Stream) -> tuple[dict[str, Any], ...]:
    return tuple(each.settings for each in stream.inputs)


def planned(config: Config, logged: Mapping[str, StreamHistory], now: int) -> dict[str, StreamHistory]:
    """The logged histories, and those that the file's other streams would begin now."""
    new = (stream for name, stream in config.all_streams.items() if name not in logged)
    return {**logged, **{stream.name: StreamHistory(register(stream, now, logged)) for stream in new}}


def _first_schedule(stream: Stream, now: int, logged: Mapping[str, StreamHistory]) -> Schedule:
    """A merge that comes after its members begins with the next window: what they dropped cannot be known again."""
    schedule = stream.schedule(now)
    if not any(logged[each.name].has_counted for each in stream.members if each.name in logged):
        return schedule
    return replace(stream.windows, start=schedule.next_window_start(now)).schedule(now)


def register(stream: Stream, now: int, logged: Mapping[str, StreamHistory] | None = None) -> Registration:
    windows, schedule = stream.windows, _first_schedule(stream, now, logged or {})
    return Registration(
        version=stream.version,
        stream=stream.name,
        token=unique_name(),
        topic=stream.topics[0],
        window=windows.window.ms,
        pane=windows.pane.ms,
        start=stream.start,
        origin=schedule.origin,
        ids=id_digest(stream),
        settings=input_settings(stream),
        more_topics=stream.topics[1:],
        members=tuple(member.name for member in stream.members),
        window_months=windows.window.months,
        pane_months=windows.pane.months,
        slides=windows.slides,
        calendar=windows.calendar,
        first_day=schedule.calendar.first_day if isinstance(schedule, CalendarSchedule) else None,
        by=tuple(sorted({each.source.by for each in stream.inputs if each.source.by})),
        other_group=stream.source.other_group,
        more_by=() if stream.members else stream.source.more_by,
        rules=int(bool(stream.membership or stream.members)),
        expressions=tuple(filter(None, _expressions(stream))),
        **stream.output.stored(),
    )


def registered_cost(first: Registration) -> Loss:
    """Of one window. One with fewer snapshots has larger draws, so the shortest counts."""
    return registered_output(first).cost(first.windows.fewest_snapshots)


def _expressions(stream: Stream) -> tuple[str | None, ...]:
    sources = [each.source for each in stream.members or [stream]]
    return tuple(source.expression(path) for source in sources for path in (*source.by_fields, source.frequency_of))


def _for_life(entry: Registration) -> dict[str, object]:
    """By the file's key."""
    windows = entry.windows
    return registered_output(entry).for_life() | {
        "streams": entry.members,
        "topic": entry.topics,
        "window": str(windows.window),
        "snapshot_every": str(windows.pane) if windows.snapshots > 1 else None,
        "slide": str(windows.pane) if windows.slides else None,
        "calendar": entry.calendar,
        # In a calendar the day counts, as two workers may disagree on its midnight. A merge's is its members'.
        "start": None if entry.start is None or entry.members else entry.first_day or rfc3339(entry.start),
        "by": entry.by + entry.more_by,
        "computed, behind by or frequency_of": entry.expressions,
        "other_group": entry.other_group,
    }


def _shown(value: object) -> str:
    text = "+".join(map(_shown, value)) if isinstance(value, tuple) else str(value or "")
    return (text[:60] + "..." if len(text) > 64 else text) or "none"


def section(stream: Stream) -> str:
    return f"{'merges' if stream.members else 'streams'}.{stream.name}"


def check_unchanged(stream: Stream, first: Registration) -> None:
    """Other settings could release a window again, or at more than its ε."""
    was, now = _for_life(first), _for_life(register(stream, first.origin))
    pairs = {key: (was.get(key), now.get(key)) for key in was | now}
    changes = [f"{key} ({_shown(old)} and {_shown(new)})" for key, (old, new) in pairs.items() if old != new]
    if changes := list(filter(None, [registered_output(first).scheme.differences(stream.scheme), *changes])):
        raise KorsketchError(
            f"{section(stream)}: its first deployment and this file differ in {', '.join(changes)}; "
            "restore the first value, or give the stream a new name and a start after its last published window"
        )


def check_backfill(new: list[Stream], histories: Mapping[str, StreamHistory], now: int) -> None:
    past = {}
    for stream in new:
        history = histories[stream.name]
        length = max(min(now, stream.last_snapshot(history.schedule)) - history.done, 0)
        past[section(stream)] = length // stream.windows.pane.ms
    if sum(past.values()) > _MAX_BACKFILL:
        raise KorsketchError(
            f"{max(past, key=past.__getitem__)}.start: the backfill is {sum(past.values()):,} snapshots, "
            f"and the limit is {_MAX_BACKFILL:,}; set a later start, an end, or longer windows"
        )


def release_problem(stream: Stream) -> str | None:
    """Why its `match_file` cannot be used now. That refuses a new stream, and only warns of a deployed one."""
    try:
        if isinstance(output := stream.output, Matches) and output.matching and output.matching.file:
            output.matching.read_file(output.scheme)
    except KorsketchError as error:
        return f"match_file: {error}"
    return None
