"""What the private log keeps of one stream: its settings, its ways of reading ids, its midnights and its end."""

from typing import Any, NamedTuple

from ...records.shards import AnyEntry, Done, Ending, Handover, Midnights, Overflow, Reading, Registration, Watermark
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
        self.skipped = first.origin  # the latest that was left out
        self.marked = first.origin  # the furthest that any partition is complete
        self.ends, self.rival = LAST_TIME, ""
        self._marks: dict[tuple[int, int, range], list[int]] = {}  # of a merge, by topic, reading and partitions
        self.has_counted = False
        self.overflows: set[tuple[int, int]] = set()  # each one's time, and the limit that it passed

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
                self.ends, self.rival = min(self.ends, entry.at), self.rival or entry.rival
            case Overflow():
                self.overflows.add((entry.at, entry.max_ids))
            case Watermark():
                self.marked, self.has_counted = max(self.marked, entry.through), True
                throughs = list(entry.members or [entry.through] * len(self.registration.members))
                # A partition that is added later has nothing from before.
                some = [range(entry.of, 2**31), *(range(each, each + 1) for each in entry.partitions)]
                for place in [(entry.topic, entry.reading, each) for each in some if throughs]:
                    self._marks[place] = list(map(max, throughs, self._marks.get(place, throughs)))
            case Done() if entry.is_skip:
                self.skipped = max(self.skipped, entry.as_of)
            case Handover() if entry.as_of <= self.ends:
                self.drafted, self.has_counted = max(self.drafted, entry.as_of), True
            case _:
                self.has_counted = True

    @property
    def settled(self) -> int:
        """The latest snapshot that was drafted or left out."""
        return max(self.drafted, self.skipped)

    def end_of_window(self, through: int) -> int:
        """Of the latest one that has a snapshot by that time, or the origin."""
        has_one = through >= self.schedule.next_snapshot(self.schedule.origin)
        return self.schedule.window_of(through)[1] if has_one else self.schedule.origin

    def members_through(self, topic: str, partition: int, reading: int) -> dict[str, int]:
        """Of a merge of counts: how far it has vouched for each member's events, up to that way of reading ids."""
        first, marks = self.registration, []
        untils = [each.since for each in self.readings[1 : reading + 1]] + [LAST_TIME]
        for (own_topic, own_reading, partitions), throughs in self._marks.items():
            if first.topics[own_topic] == topic and partition in partitions:
                marks.append([min(through, untils[min(own_reading, reading)]) for through in throughs])
        furthest = {name: max([self.drafted, *(each[n] for each in marks)]) for n, name in enumerate(first.members)}
        return {name: through for name, through in furthest.items() if through > first.origin}

    def furthest(self, member: str) -> int:
        """Of a merge of counts: how far it has come with that member, on any partition."""
        place = self.registration.members.index(member)
        return max([self.settled, *(throughs[place] for throughs in self._marks.values())])

    def reading_of(self, window_start: int) -> int:
        return max(number for number, reading in enumerate(self.readings) if reading.since <= window_start)
