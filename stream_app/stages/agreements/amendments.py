"""What a worker adds to a stream's history before it counts: a change in how events are read, midnights, its end."""

from msgspec.structs import replace

from korsketch import KorsketchError

from ...config.model import Config, Stream
from ...records.shards import Midnights, Note, Reading, Registration, unique_name
from ...windows.schedule import CalendarSchedule
from ...windows.times import DAY
from .budgets import Histories
from .history import StreamHistory
from .life import FAR, Life
from .periods import changed_keys, inputs_in
from .registration import id_digest, input_settings, section

# Days are agreed only a little ahead, so that a government's change of its clocks can still reach the zone data.
_AGREE_AHEAD, _AGREE_AGAIN_AT = 9 * DAY, 2 * DAY


def reading_entry(stream: Stream, history: StreamHistory, now: int, is_vouched: bool) -> Registration | Reading | None:
    """What brings the way of reading ids up to the file, so that one id keeps one cell in a window.

    `is_vouched` says that a commit shows the stream to have been read just as the file says.
    """
    first, latest, schedule = history.registration, history.readings[-1], history.schedule
    ids, settings = id_digest(stream), input_settings(stream)
    if latest.ids == ids or (latest.ids is None and (is_vouched or not history.has_counted)):
        return None if latest.ids else replace(first, token=unique_name(), ids=ids, settings=settings)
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


def revision_entry(
    config: Config, stream: Stream, histories: Histories, now: int
) -> tuple[Registration, list[str]] | None:
    """What brings its filters and times up to the file, and the settings that change. Its ids must be up to date.

    They begin with the next window or, where one is always open, the next pane. A merge takes its members' border.
    """
    history, settings = histories[stream.name], input_settings(stream)
    first, period, schedule = history.registration, history.periods[-1], history.schedule
    if period.settings == settings:
        return None
    old = inputs_in(config, stream, history, period)
    if old and not (keys := changed_keys(old, stream.inputs)):
        return replace(first, token=unique_name(), ids=id_digest(stream), settings=settings), []
    since = schedule.next_window_start(history.drafted - 1)
    if stream.members:
        since = max(since, *(histories[each.name].periods[-1].since for each in stream.members))
    elif history.has_counted or any(stream.name in config.merges[name] for name in config.hidden):
        since = max(since, schedule.next_window_start(now))
    if old:
        return first.noting(Note(since=since, settings=settings)), keys
    # The open windows cannot be finished under their own filters.
    left_out = (history.settled, schedule.needed_until(since - 1)) if since > schedule.origin else None
    return first.noting(Note(since=since, settings=settings, left_out=left_out)), ["its settings"]


def lifespan_entry(life: Life, now: int) -> Registration | None:
    """Tells the snapshot stage where the stream ends, so that it can delete the private state there."""
    history, schedule = life.history, life.history.schedule
    windows = schedule.number(life.planned + 1) if life.planned < FAR else None
    if windows == history.lifespan:
        return None
    was_over = history.planned_end <= now and life.planned > history.planned_end
    kept = schedule.open_from(history.planned_end) if was_over else None
    return history.registration.noting(Note(windows=-1 if windows is None else windows, kept=kept))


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
