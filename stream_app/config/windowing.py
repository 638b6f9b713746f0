"""The keys of a stream that say when its windows are."""

from zoneinfo import ZoneInfo

from ..settings.lengths import MAX_MONTHS, read_length
from ..settings.table import Table
from ..windows.calendar import local_time, midnight
from ..windows.schedule import Windows
from ..windows.times import DAY, Length, format_duration

WINDOW_KEYS = ("window", "snapshot_every", "slide", "calendar", "start")
_MAX_PANES = 1440
_MAX_WINDOW = 36_600 * DAY


def read_windows(table: Table) -> Windows:
    calendar = table.text("calendar")
    try:
        if calendar:
            ZoneInfo(calendar)
    except (KeyError, ValueError, OSError):
        raise table.error("calendar", 'is no known zone; write it like "UTC" or "Europe/Berlin"') from None
    if calendar in ("localtime", "posixrules"):
        raise table.error("calendar", 'would differ between machines; name the zone, such as "Europe/Berlin"')
    table.require("window", '"1h"')
    window = read_length(table, "window", calendar, MAX_MONTHS * 31 * DAY if calendar else _MAX_WINDOW)
    if calendar and window.ms % DAY:
        raise table.error("window", 'must be whole days, weeks or months in a calendar, such as "1d", "1w" or "1mo"')
    if slides := "slide" in table:
        table.forbid(["snapshot_every"], "has no use with slide, as a rolling window is published once; drop slide")
    key = "slide" if slides else "snapshot_every"
    pane = read_length(table, key, calendar, window.ms) if key in table else window
    if slides and calendar and (pane.ms % DAY or bool(pane.months) != bool(window.months)):
        raise table.error(key, "must be whole days in a window of days, or whole months in a window of months")
    if window.months % pane.months if pane.months else window.ms % pane.ms and not window.months:
        raise table.error(key, f"must divide the window of {window} evenly")
    if pane.months and not window.months:
        raise table.error(key, f"can be months only if the window is, and that is {format_duration(window.ms)}")
    windows = Windows(window, pane, slides, calendar, _start(table, calendar, window))
    if windows.panes > _MAX_PANES:
        raise table.error(key, f"gives over {_MAX_PANES:,} {'slides' if slides else 'snapshots'} a window; raise it")
    return windows


def _start(table: Table, calendar: str | None, window: Length) -> int | None:
    start = table.moment("start", calendar)
    if calendar and start is not None:
        day = local_time(start, calendar).date()
        if midnight(day, calendar) != start:
            raise table.error("start", f"must be a midnight in {calendar}; write the date alone, as in start = {day}")
        if window.months and day.day > 28:
            raise table.error("start", "must be a day that every month has; choose one from the 1st to the 28th")
    return start
