"""What the private log keeps of one stream: its settings, how it has read events, how far it has come, and its end."""

from typing import Any, NamedTuple

from msgspec.structs import asdict

from ...outputs.base import Output
from ...outputs.registry import restored_output
from ...records.shards import (
    AnyEntry,
    Done,
    Ending,
    Handover,
    Midnights,
    Note,
    Overflow,
    Reading,
    Registration,
    Watermark,
)
from ...windows.schedule import CalendarSchedule, Schedule
from ...windows.times import LAST_TIME


class IdReading(NamedTuple):
    since: int
    ids: str | None  # None if the first release registered the stream, which noted no such thing


class Period(NamedTuple):
    """The events from `since` on, until the next period, are read with these settings."""

    since: int
    settings: tuple[dict[str, Any], ...]
    reading: int  # the number of its way of reading ids
    revision: int  # of its filters and times, from 1


class Gap(NamedTuple):
    """The snapshots after the first time, through the second, are left out."""

    after: int
    through: int


def registered_output(first: Registration) -> Output:
    return restored_output(asdict(first))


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
        self.readings = [IdReading(first.origin, first.ids)]
        self.periods = [Period(first.origin, first.settings, 0, 1)]
        self.drafted = first.origin  # the latest snapshot that may have been published
        self.done = first.origin  # the latest that is known to be published, or left out
        self.skipped = first.origin  # the latest that was left out
        self.marked = first.origin  # the furthest that any partition is complete
        self.gaps: list[Gap] = []
        self.lifespan: int | None = None  # in windows, as last deployed; None without an end
        self.reopenings: list[int] = []  # for each time that it went on after its end, the `kept` of that note
        self.tags: dict[str, int] = {}  # of commits, with the time before which each has counted every event
        self.ends, self.rival, self.is_removed = LAST_TIME, "", False
        self.has_counted = False
        self.overflows: set[tuple[int, int]] = set()  # each one's time, and the limit that it passed
        self._marks: dict[tuple[int, range], int] = {}  # by topic and partitions
        self._member_marks: dict[tuple[int, int, range], list[int]] = {}  # by topic, reading and partitions

    def read(self, entry: AnyEntry) -> None:
        latest, period = self.readings[-1], self.periods[-1]
        match entry:
            case Registration():
                if entry.note:
                    self._read_note(entry.note)
                elif entry.ids and latest.ids in (None, entry.ids):
                    self.readings[-1] = latest._replace(ids=entry.ids)
                    self.periods[-1] = period._replace(settings=entry.settings)
            case Reading():
                if entry.ids != latest.ids:
                    self.readings.append(IdReading(since := max(entry.since, latest.since), entry.ids))
                    self.periods.append(Period(since, entry.settings, period.reading + 1, period.revision))
                    self._void_from(since)
            case Midnights():
                if isinstance(self.schedule, CalendarSchedule):
                    self.schedule.calendar.agree(entry.first, entry.times)
            case Ending():
                self.ends, self.rival = min(self.ends, entry.at), self.rival or entry.rival
            case Overflow():
                self.overflows.add((entry.at, entry.max_ids))
                self.tags = {tag: min(until, entry.at) for tag, until in self.tags.items()}
            case Watermark():
                self._read_mark(entry)
            case Done() if entry.is_skip:
                self.skipped = max(self.skipped, entry.as_of)
            case Handover() if entry.as_of <= self.ends:
                self.drafted, self.has_counted = max(self.drafted, entry.as_of), True
            case _:
                self.has_counted = True
        if isinstance(entry, Done):
            self.done = max(self.done, entry.as_of)

    def _read_note(self, note: Note) -> None:
        period = self.periods[-1]
        self.drafted, self.is_removed = max(self.drafted, note.drafted), self.is_removed or note.is_removed
        self.has_counted |= note.drafted > self.schedule.origin
        if note.windows is not None:
            self.lifespan = None if note.windows < 0 else note.windows
            self.tags = {tag: min(until, self.planned_end) for tag, until in self.tags.items()}
        if note.kept is not None:
            self.reopenings.append(note.kept)
            self._void_from(note.kept)
        if note.left_out:
            self.gaps.append(Gap(*note.left_out))
        if note.since is not None and note.settings != period.settings:
            since = max(note.since, period.since)
            self.periods.append(Period(since, note.settings, period.reading, period.revision + 1))
            self._void_from(since)
        for tag in note.tags:
            self.tags.setdefault(tag, min(note.until, self.planned_end))

    def _void_from(self, moment: int) -> None:
        """What was counted of the events from that time on is of no use any more."""
        self.tags = {tag: min(until, moment) for tag, until in self.tags.items()}
        self._marks = {place: min(through, moment) for place, through in self._marks.items()}

    def _read_mark(self, mark: Watermark) -> None:
        self.marked, self.has_counted = max(self.marked, mark.through), True
        unknown = (p.since for p in self.periods if p.reading > mark.reading or 0 < mark.revision < p.revision)
        own = min([mark.through, *unknown])
        throughs = list(mark.members or [mark.through] * len(self.registration.members))
        # A partition that is added later has nothing from before.
        for some in (range(mark.of, 2**31), *(range(each, each + 1) for each in mark.partitions)):
            self._marks[mark.topic, some] = max(own, self._marks.get((mark.topic, some), own))
            if throughs:
                place = mark.topic, mark.reading, some
                self._member_marks[place] = list(map(max, throughs, self._member_marks.get(place, throughs)))

    @property
    def settled(self) -> int:
        """The latest snapshot that was drafted or left out."""
        return max(self.drafted, self.skipped)

    @property
    def planned_end(self) -> int:
        """Its last snapshot, by the file that was deployed last."""
        return LAST_TIME if self.lifespan is None else self.schedule.end_of(self.lifespan)

    def end_of_window(self, through: int) -> int:
        """Of the latest one that has a snapshot by that time, or the origin."""
        has_one = through >= self.schedule.next_snapshot(self.schedule.origin)
        return self.schedule.window_of(through)[1] if has_one else self.schedule.origin

    def gap_at(self, as_of: int) -> Gap | None:
        """The one that leaves that snapshot out, and reaches furthest."""
        some = (gap for gap in self.gaps if gap.after < as_of <= gap.through)
        return max(some, key=lambda gap: gap.through, default=None)

    def marked_through(self, topic: str, partition: int) -> int:
        """The time before which that partition's events are in the log, or are needed no more."""
        place = self.registration.topics.index(topic)
        marks = (through for (own, some), through in self._marks.items() if own == place and partition in some)
        # A rolling window needs panes from before the last snapshot. A skip or an end may have dropped those.
        was_ended = any(self.schedule.open_from(self.drafted) <= kept < self.drafted for kept in self.reopenings)
        drafted = self.schedule.open_from(self.drafted) if was_ended else self.drafted
        return max([drafted, self.schedule.open_from(self.skipped), *marks])

    def members_through(self, topic: str, partition: int, reading: int) -> dict[str, int]:
        """Of a merge of counts: how far it has vouched for each member's events, up to that way of reading ids."""
        first, marks = self.registration, []
        untils = [each.since for each in self.readings[1 : reading + 1]] + [LAST_TIME]
        for (own_topic, own_reading, partitions), throughs in self._member_marks.items():
            if first.topics[own_topic] == topic and partition in partitions:
                marks.append([min(through, untils[min(own_reading, reading)]) for through in throughs])
        furthest = {name: max([self.drafted, *(each[n] for each in marks)]) for n, name in enumerate(first.members)}
        return {name: through for name, through in furthest.items() if through > first.origin}

    def furthest(self, member: str) -> int:
        """Of a merge of counts: how far it has come with that member, on any partition."""
        place = self.registration.members.index(member)
        return max([self.settled, *(throughs[place] for throughs in self._member_marks.values())])

    def reading_of(self, window_start: int) -> int:
        return max(number for number, reading in enumerate(self.readings) if reading.since <= window_start)

    def settings_at(self, moment: int) -> tuple[dict[str, Any], ...]:
        return next((period.settings for period in reversed(self.periods) if period.since <= moment), ())

    def revision_of(self, moment: int) -> int:
        return max(period.revision for period in self.periods if period.since <= moment)
