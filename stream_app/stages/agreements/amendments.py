"""What a worker adds to a stream's history before it counts: a change in how ids are read, midnights, or a skip."""

from collections.abc import Mapping

from msgspec.structs import replace

from korsketch import KorsketchError

from ...config.model import Stream
from ...records.shards import Done, Midnights, Reading, Registration, unique_name
from ...windows.schedule import CalendarSchedule
from ...windows.times import DAY, rfc3339
from .history import StreamHistory
from .registration import id_digest, input_settings, section

# Days are agreed only a little ahead, so that a government's change of its clocks can still reach the zone data.
_AGREE_AHEAD, _AGREE_AGAIN_AT = 9 * DAY, 2 * DAY


def reading_entry(stream: Stream, history: StreamHistory, now: int, is_vouched: bool) -> Registration | Reading | None:
    """What brings the history up to the file, so that one id keeps one cell in a window.

    `is_vouched` says that a commit shows the stream to have been read just as the file says.
    """
    first, latest, schedule = history.registration, history.readings[-1], history.schedule
    ids, settings = id_digest(stream), input_settings(stream)
    if latest.ids == ids or (latest.ids is None and (is_vouched or not history.has_counted)):
        is_noted = latest.ids and latest.settings == settings
        return None if is_noted else replace(first, token=unique_name(), ids=ids, settings=settings)
    if stream.windows.slides or first.cohorts:
        cause = "cohorts span windows" if first.cohorts else "a rolling window is always open"
        raise KorsketchError(
            f"{section(stream)}: this file reads ids in another way than its first deployment, and {cause}, so an id "
            "could count twice; restore the first way, or give the stream a new name"
        )
    # Where the earlier way is unknown, the open window cannot be finished in it. One with no snapshot is read afresh.
    since = schedule.next_window_start(max(now if latest.ids else 0, history.drafted - 1))
    return Reading(
        version=first.version, stream=stream.name, token=unique_name(), since=since, ids=ids, settings=settings
    )


def midnights_entry(history: StreamHistory, now: int) -> Midnights | None:
    """None while every window that an event could now reach has its days agreed."""
    schedule, first = history.schedule, history.registration
    if not isinstance(schedule, CalendarSchedule):
        return None
    calendar, now = schedule.calendar, max(now, schedule.origin)
    known = len(calendar.agreed)
    if calendar.day_of(schedule.needed_until(now + _AGREE_AGAIN_AT)) + 1 < known:
        return None
    times = map(calendar.start_of, range(known, calendar.day_of(schedule.needed_until(now + _AGREE_AHEAD)) + 3))
    return Midnights(version=first.version, stream=first.stream, token=unique_name(), first=known, times=tuple(times))


def skip_entry(merge: Stream, history: StreamHistory, drafted: Mapping[str, int], last: int, now: int) -> Done | None:
    """A merge of counts that had stopped, while a member went on, resumes as a new one begins: with the next window.

    `drafted` is each member's latest snapshot, as known before `history` was last read. A merge's marks come first.
    """
    first = history.registration
    slack = 0 if first.rules else merge.grace + merge.windows.longest_pane  # release 0.1.0 marked no member
    if not any(last > (own := history.furthest(name)) and drafted[name] > own + slack for name in first.members):
        return None
    as_of = history.schedule.needed_until(history.schedule.next_window_start(now) - 1)
    return Done(version=first.version, stream=first.stream, as_of=as_of, is_skip=True)


def resumption(skip: Done) -> str:
    return f"it had stopped, and cannot make up for that, so it leaves out the windows up to {rfc3339(skip.as_of)}"
