"""What the private log keeps of one stream: its settings, its ways of reading ids, its midnights and its end."""

from typing import Any, NamedTuple

from ...records.shards import AnyEntry, Ending, Handover, Midnights, Reading, Registration
from ...windows.schedule import CalendarSchedule, Schedule
from ...windows.times import LAST_TIME


class IdReading(NamedTuple):
    since: int
    ids: str | None  # None if the first release registered the stream, which noted no such thing
    settings: tuple[dict[str, Any], ...]


class StreamHistory:
    """Whoever has read the log to the same place has the same history."""

    def __init__(self, first: Registration, deployed: int = LAST_TIME) -> None:
        self.registration = first
        self.deployed = deployed  # the registration's timestamp, if it is in the log
        self.schedule = (
            CalendarSchedule(first.windows, first.origin, first.first_day)
            if first.first_day
            else Schedule(first.windows, first.origin)
        )
        self.readings = [IdReading(first.origin, first.ids, first.settings)]
        self.drafted = first.origin  # the latest snapshot that may have been published
        self.ends = LAST_TIME
        self.has_counted = False

    def read(self, entry: AnyEntry) -> None:
        latest = self.readings[-1]
        match entry:
            case Registration():
                if entry.ids and latest.ids in (None, entry.ids):
                    self.readings[-1] = IdReading(latest.since, entry.ids, entry.settings)
            case Reading():
                if entry.ids != latest.ids:
                    self.readings.append(IdReading(max(entry.since, latest.since), entry.ids, entry.settings))
            case Midnights():
                if isinstance(self.schedule, CalendarSchedule):
                    self.schedule.calendar.agree(entry.first, entry.times)
            case Ending():
                self.ends = min(self.ends, entry.at)
            case Handover() if entry.as_of <= self.ends:
                self.drafted, self.has_counted = max(self.drafted, entry.as_of), True
            case _:
                self.has_counted = True

    def reading_of(self, window_start: int) -> int:
        return max(number for number, reading in enumerate(self.readings) if reading.since <= window_start)
