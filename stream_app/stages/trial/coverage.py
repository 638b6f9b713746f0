"""Whether the rows, whatever the filters make of them, reach over the windows that are to be published."""

from collections import Counter
from collections.abc import Iterator

import numpy as np

from ...arrays import Ints
from ...windows.schedule import Schedule
from ...windows.times import DAY, HOUR, LAST_TIME, rfc3339

_ENOUGH_ROWS = 50  # of a day, to judge by
_LOW = "so a figure may be low for good; give it the files of each whole window"


class Coverage:
    def __init__(self, schedule: Schedule, needs: range, by_pane: bool = False) -> None:
        """`needs` are the times of those windows. With `by_pane` it also notes which panes have a row."""
        self._schedule, self._needs, self._by_pane = schedule, needs, by_pane
        self.first, self.last = LAST_TIME, -LAST_TIME
        self._panes: set[int] = set()
        self._days: Counter[int] = Counter()  # rows, by whole days from the start of `needs`

    def take(self, times: Ints) -> None:
        if len(times):
            self.first, self.last = min(self.first, int(times.min())), max(self.last, int(times.max()))
        if self._by_pane:
            days, rows = np.unique((times - self._needs.start) // DAY, return_counts=True)
            self._days.update(dict(zip(days.tolist(), rows.tolist(), strict=True)))
        if self._by_pane and len(inside := times[(times >= self._needs.start) & (times < self._needs.stop)]):
            self._panes.update(map(self._schedule.pane_at, np.unique(self._schedule.pane_numbers(inside)).tolist()))

    @property
    def is_settled(self) -> bool:
        """Whether no more rows could change what it says."""
        return not self._needs or (not self._by_pane and self.first <= self.last and not any(self.doubts()))

    def doubts(self) -> Iterator[str]:
        if self.first > self.last or not self._needs:
            return
        schedule, start, stop = self._schedule, self._needs.start, self._needs.stop
        if self.first >= (edge := schedule.next_window_start(start)):
            edge = min(max(edge, schedule.step_start(min(self.first, stop))), stop)
            yield (
                f"its windows begin at {rfc3339(start)}, and the first event is of {_shown(self.first)}, so all before "
                f"{rfc3339(edge)} would count as empty; set a later start, or add the earlier events"
            )
        elif self._by_pane and self.first >= start + DAY:
            yield f"its windows begin at {rfc3339(start)}, and the first event is of {_shown(self.first)}, {_LOW}"
        if stop < LAST_TIME and self.last < schedule.step_start(stop - 1):
            edge = schedule.next_window_start(max(self.last, start - 1))
            yield (
                f"its windows run to {rfc3339(stop)}, and the last event is of {_shown(self.last)}, so all from "
                f"{rfc3339(max(edge, start))} on would count as empty; end it sooner, or add the later events"
            )
        elif self._by_pane and self.last < stop - DAY:
            yield f"its windows run to {rfc3339(stop)}, and the last event is of {_shown(self.last)}, {_LOW}"
        if schedule.windows.step.ms >= DAY and len(steps := sorted(set(map(schedule.step_start, self._panes)))) > 1:
            ends = map(schedule.next_window_start, steps)
            if holes := [(end, later) for end, later in zip(ends, steps[1:], strict=False) if end < later]:
                more = f", or in {len(holes) - 1:,} later spans" if len(holes) > 1 else ""
                yield f"no row lies between {' and '.join(map(rfc3339, holes[0]))}{more}; see that no export is missing"
        if thin := next(self._thin_days(), None):
            yield f"{thin}; see that its export is whole, and if it is, run once without --strict"

    def _thin_days(self) -> Iterator[str]:
        """Signs of an export that was still being written. A weekend is no such sign, as the last week has one too."""
        start, days = self._needs.start, len(self._needs) // DAY
        for day in sorted(each for each in self._days if 0 <= each < days):
            usual = [self._days[each] for each in range(day - 7, day) if each in self._days]
            if len(usual) > 1 and min(usual) >= max(_ENOUGH_ROWS, 4 * self._days[day]):
                yield f"the day from {rfc3339(start + day * DAY)} has under a quarter of the rows of those before it"
        is_a_date = self.last % (HOUR // 4) == 0
        ends_early = self._needs.stop - DAY < self.last < self._needs.stop - 18 * HOUR
        if ends_early and not is_a_date and self._days[days - 1] >= _ENOUGH_ROWS:
            yield f"the rows end at {_shown(self.last)}, early in the last day"

    def missing_edge(self) -> str | None:
        """The first pane or the last, if no row lies in it."""
        if self._needs:
            for moment in (self._needs.start, self._needs.stop - 1):
                if (pane := self._schedule.pane_start(moment)) not in self._panes:
                    return f"{rfc3339(pane)} to {rfc3339(self._schedule.pane_end(moment))}"
        return None


def _shown(moment: int) -> str:
    return rfc3339(min(max(moment, 0), LAST_TIME))
