from datetime import datetime
from itertools import pairwise

import numpy as np
import pytest

from korsketch import KorsketchError
from stream_app.windows.calendar import local_time
from stream_app.windows.times import HOUR
from tests.helpers import make_config


def schedule_of(deployed="2026-01-01T00:00Z", **keys):
    return make_config(**keys).streams["web"].schedule(int(datetime.fromisoformat(deployed).timestamp()) * 1000)


def snapshots(schedule, number):
    (as_of, end), found = schedule.window(number), []
    while as_of < end:
        found.append(as_of := schedule.next_snapshot(as_of))
    return found


@pytest.mark.parametrize(
    ("zone", "start", "hours", "second_begins"),
    [
        ("Europe/Berlin", "2026-03-28", [24, 23, 24], "00:00"),
        ("America/New_York", "2026-10-31", [24, 25, 24], "00:00"),
        ("Australia/Lord_Howe", "2026-10-03", [24, 23.5, 24], "00:00"),
        ("Australia/Lord_Howe", "2026-04-04", [24, 24.5, 24], "00:00"),
        ("America/Santiago", "2026-09-05", [24, 23, 24], "01:00"),  # its midnight is skipped
        ("America/Havana", "2026-10-31", [24, 25, 24], "00:00"),  # its midnight comes twice
    ],
)
def test_a_day_runs_from_local_midnight_and_its_noise_is_set_for_its_own_snapshots(zone, start, hours, second_begins):
    schedule = schedule_of(calendar=zone, window="1d", snapshot_every="1h", start=start)
    assert [(end - begin) / HOUR for begin, end in map(schedule.window, range(3))] == hours
    assert local_time(schedule.window(1)[0], zone).strftime("%H:%M") == second_begins
    times, count = snapshots(schedule, 1), int(-(-hours[1] // 1))
    assert [schedule.place(time) for time in times] == [(n + 1, count) for n in range(count)]
    assert {schedule.window_of(time) for time in times} == {schedule.window(1)}
    moments = np.arange(schedule.origin, schedule.window(2)[1], HOUR // 4)
    panes = [schedule.pane_at(number) for number in schedule.pane_numbers(moments).tolist()]
    assert panes == [schedule.pane_start(moment) for moment in moments.tolist()]


@pytest.mark.parametrize(
    ("keys", "edges"),
    [
        ({"window": "1mo"}, ["2028-02-01", "2028-03-01", "2028-04-01"]),
        ({"window": "3mo"}, ["2028-01-01", "2028-04-01", "2028-07-01"]),
        ({"window": "1w"}, ["2028-02-07", "2028-02-14", "2028-02-21"]),
        ({"window": "1w", "start": "2028-02-27"}, ["2028-02-27", "2028-03-05", "2028-03-12"]),
        ({"window": "1mo", "start": "2028-01-15"}, ["2028-01-15", "2028-02-15", "2028-03-15"]),
    ],
)
def test_weeks_begin_on_monday_and_months_on_the_first_unless_start_says_otherwise(keys, edges):
    schedule = schedule_of("2028-02-10T12:00Z", calendar="Asia/Kolkata", **keys)
    found = [tuple(local_time(edge, "Asia/Kolkata").isoformat() for edge in schedule.window(n)) for n in range(2)]
    assert found == list(pairwise(f"{day}T00:00:00+05:30" for day in edges))


@pytest.mark.parametrize(
    ("start", "pane", "count"), [("2028-02-01", "1d", 29), ("2027-02-01", "1d", 28), ("2028-02-01", "1w", 5)]
)
def test_february_has_a_snapshot_for_each_of_its_days_or_weeks(start, pane, count):
    schedule = schedule_of(calendar="UTC", window="1mo", snapshot_every=pane, start=start)
    assert len(snapshots(schedule, 0)) == count and schedule.place(schedule.window(0)[1]) == (count, count)


def test_the_day_that_samoa_skipped_has_no_window():
    schedule = schedule_of(calendar="Pacific/Apia", window="1d", start="2011-12-29")
    first = schedule.next_snapshot(schedule.origin)
    days = [local_time(schedule.window_of(t)[0], "Pacific/Apia").day for t in (first, schedule.next_snapshot(first))]
    assert days == [29, 31]


def test_a_rolling_window_ends_at_each_local_midnight_and_a_budget_counts_windows():
    keys = {"calendar": "Europe/Berlin", "window": "7d", "slide": "1d", "start": "2026-03-25", "epsilon": 1}
    schedule = schedule_of(**keys)
    assert schedule.next_snapshot(schedule.origin) == schedule.origin + (7 * 24 - 1) * HOUR == schedule.window(0)[1]
    assert make_config(budget=3, **keys).streams["web"].last_snapshot(schedule) == schedule.window(0)[1] + 48 * HOUR


@pytest.mark.parametrize(
    ("keys", "cure"),
    [
        ({"window": "1mo"}, "months need a zone"),
        ({"calendar": "Berlin", "window": "1d"}, "no known zone"),
        ({"calendar": "../../etc/passwd", "window": "1d"}, "no known zone"),
        ({"calendar": "UTC", "window": "36h"}, "whole days"),
        ({"calendar": "Europe/Berlin", "window": "1d", "start": "2026-01-01T00:00:00Z"}, "must be a midnight"),
        ({"calendar": "UTC", "window": "1mo", "start": "2026-01-31"}, "every month has"),
        ({"calendar": "UTC", "window": "1mo", "slide": "1d"}, "whole months"),
        ({"slide": "10m", "snapshot_every": "10m"}, "published once"),
        ({"slide": "10m", "kind": "presampled"}, "share coins"),
        ({"slide": "7m"}, "evenly"),
        ({"slide": "1s"}, "1,440 slides"),
    ],
)
def test_windows_that_cannot_work_are_refused_with_the_cure(keys, cure):
    with pytest.raises(KorsketchError, match=cure):
        make_config(**keys)
