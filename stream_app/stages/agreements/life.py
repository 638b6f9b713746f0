"""Where each stream stands: its next snapshot, its last and why, what it has spent, and until when it holds ids.

Both stages, `check`, `status` and the metrics ask here. All of it follows from the file and the histories.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto
from fractions import Fraction

from ...config.model import Config, Stream
from ...windows.times import DAY, LAST_TIME
from . import overflows
from .budgets import Histories, paid_until
from .history import Gap, StreamHistory

FAR = LAST_TIME - 400 * DAY  # an end after this is as good as none


class Cause(Enum):
    """Why a stream has no snapshot after its last."""

    NONE = auto()
    END = auto()
    BUDGET = auto()
    MERGES = auto()  # they have spent its budget; of a merge, that of a member
    MAX_IDS = auto()
    RIVAL = auto()  # another deployment has its key
    SUCCESSOR = auto()  # a later stream of this deployment has
    REMOVED = auto()


@dataclass(frozen=True)
class Life:
    history: StreamHistory
    stream: Stream | None  # None if the file lacks it
    own_end: int  # its last snapshot by `end` and `budget`, if merges cost nothing
    planned: int  # the same with its merges. A window that has a draft is always finished
    overflow: int  # from then on it counts nothing, as it or a member has passed `max_ids`

    @property
    def ending(self) -> int:
        """The last snapshot that the log allows, whatever any file says."""
        schedule, ends = self.history.schedule, self.history.ends
        return LAST_TIME if ends == LAST_TIME else schedule.end_of(schedule.number(ends + 1))

    @property
    def last(self) -> int:
        return min(self.planned, self.overflow, self.ending)

    @property
    def cause(self) -> Cause:
        history, stream = self.history, self.stream
        if history.is_removed:
            return Cause.REMOVED
        if self.last >= FAR:
            return Cause.NONE
        if self.ending < self.planned:
            return Cause.RIVAL if history.rival else Cause.SUCCESSOR
        if self.overflow < self.planned:
            return Cause.MAX_IDS
        if stream and self.planned < self.own_end:
            return Cause.MERGES
        spenders = (stream, *stream.members) if stream else ()
        if any(each.budget_spent_at(history.schedule) <= self.own_end for each in spenders):
            return Cause.BUDGET
        return Cause.MERGES if stream and stream.members and stream.end is None else Cause.END

    def allows(self, as_of: int) -> bool:
        """Whether that snapshot may be published. Marks, and not this, keep it from passing `max_ids`."""
        return as_of <= min(self.planned, self.ending)

    @property
    def next(self) -> int | None:
        """The next snapshot that is to be published."""
        as_of = self.history.schedule.next_snapshot(self.history.done)
        while gap := self.history.gap_at(as_of):
            as_of = self.history.schedule.next_snapshot(gap.through)
        return as_of if as_of <= self.last else None

    @property
    def due(self) -> int:
        """When its next snapshot should be out. One that has passed `max_ids` stays due."""
        as_of = replace(self, overflow=LAST_TIME).next
        if as_of is None or self.stream is None:
            return LAST_TIME
        matching = self.stream.matching
        return as_of + self.stream.grace + (matching.wait if matching and matching.stream else 0)

    @property
    def is_over(self) -> bool:
        """Whether no snapshot needs its private state any more. A file that was never deployed does not end it."""
        history = self.history
        end = min(max(self.planned, history.planned_end), self.ending)
        return history.schedule.next_snapshot(history.done) > end

    @property
    def windows_spent(self) -> int:
        """A window costs its whole ε from its first snapshot on, and also if it is left out."""
        history = self.history
        return history.schedule.number(history.end_of_window(history.settled) + 1)

    @property
    def epsilon_spent(self) -> Fraction:
        return self.windows_spent * Fraction(str(self.history.registration.epsilon))

    @property
    def windows_left(self) -> int | None:
        """That its budget still pays for."""
        history, paid = self.history, self.stream.paid_windows if self.stream else None
        if paid is not None and self.planned < self.own_end:
            paid = history.schedule.number(self.planned + 1)
        return None if paid is None else max(paid - history.schedule.number(history.done + 1), 0)

    @property
    def left_out(self) -> list[Gap]:
        """In order, with none touching another. A released worker's skip shows only while it is the latest."""
        history, found = self.history, list[Gap]()
        skip = [Gap(history.drafted, history.skipped)] if history.skipped > history.drafted and not history.gaps else []
        for gap in sorted([*history.gaps, *skip]):
            if found and history.schedule.next_snapshot(found[-1].through) > gap.after:
                found[-1] = Gap(found[-1].after, max(found[-1].through, gap.through))
            else:
                found.append(gap)
        return found

    @property
    def windows_left_out(self) -> int:
        number = self.history.schedule.number
        return sum(number(gap.through + 1) - number(gap.after + 1) for gap in self.left_out)

    def holds_until(self, now: int) -> int:
        """When the private state of its events so far is deleted. LAST_TIME if that waits for the operator."""
        history, schedule = self.history, self.history.schedule
        if self.is_over:
            return now
        if self.stream is None or self.cause is Cause.MAX_IDS:
            return LAST_TIME
        needed = schedule.number(schedule.needed_until(max(now, schedule.origin))) + history.registration.cohorts
        return max(min(schedule.window(needed)[1], self.last) + self.stream.grace, now)


def life_of(history: StreamHistory, stream: Stream | None) -> Life:
    """From one history alone. What its merges cost it is then known from the lifespan that was noted."""
    own_end = stream.last_snapshot(history.schedule) if stream else LAST_TIME
    planned = max(min(own_end, history.planned_end), history.end_of_window(history.drafted))
    return Life(history, stream, own_end, planned, overflows.stop_of(stream, history))


def lives(config: Config, histories: Histories, is_deployed: bool = False) -> dict[str, Life]:
    """As they are once the file is deployed. Every stream of the file must have a history.

    With `is_deployed`, an earlier end that another file has brought since holds too, as the state past it is deleted.
    """
    streams = config.all_streams
    own_ends = {
        name: min(each.last_snapshot(histories[each.name].schedule) for each in (stream, *stream.members))
        for name, stream in streams.items()
    }
    begun = {name: history.end_of_window(history.drafted) for name, history in histories.items()}
    for name, merge in config.hidden.items():
        if begun[name] > histories[name].schedule.origin:
            for member in merge.members:
                begun[member.name] = max(begun[member.name], begun[name])
    found = {}
    for name, paid in paid_until(config, histories, own_ends).items():
        stream, history = streams[name], histories[name]
        overflow = min(overflows.stop_of(each, histories[each.name]) for each in (stream, *stream.members))
        if is_deployed:
            paid = min(paid, *(histories[each.name].planned_end for each in (stream, *stream.members)))
        planned = max(paid, begun[name]) if begun[name] > history.schedule.origin else paid
        found[name] = Life(history, stream, own_ends[name], planned, overflow)
    return found | {name: life_of(history, None) for name, history in histories.items() if name not in streams}
