"""When a stream's windows and panes begin and end. A snapshot is known by the end of its last pane."""

from dataclasses import dataclass
from datetime import date

import numpy as np

from ..arrays import Ints
from .calendar import Calendar, Ruler, first_day_of, local_time, midnight
from .times import DAY, HOUR, Length

_PANE_BITS = 11  # enough for the panes of one window
_PERIOD_BITS = 20  # enough for the seconds of a day
CLOCK_CHANGE = 3 * HOUR  # the most by which changes of the clock stretch or shrink a local period


@dataclass(frozen=True)
class Windows:
    """As the file describes them. A window is cut into panes. If it `slides`, one begins at each pane."""

    window: Length
    pane: Length
    slides: bool = False
    calendar: str | None = None
    start: int | None = None

    @property
    def step(self) -> Length:
        """From one window's start to the next one's."""
        return self.pane if self.slides else self.window

    @property
    def panes(self) -> int:
        """Of a window, where no month is short and no clock changes."""
        return -(-self.window.ms // self.pane.ms)

    @property
    def snapshots(self) -> int:
        return 1 if self.slides else self.panes

    @property
    def fewest_snapshots(self) -> int:
        """Of any window, where months may be short and clocks may change."""
        if self.snapshots == 1 or self.pane.months:
            return self.snapshots
        return -(-self.lengths[0] // self.pane.ms)

    @property
    def longest_pane(self) -> int:
        return self.pane.ms + (CLOCK_CHANGE if self.calendar and self.pane.ms % DAY == 0 else 0)

    def schedule(self, deployed: int) -> "Schedule":
        """If the stream is first deployed at that time."""
        if self.calendar is None:
            return Schedule(self, deployed - deployed % self.step.ms if self.start is None else self.start)
        day = local_time(deployed if self.start is None else self.start, self.calendar).date()
        day = first_day_of(day, self.step) if self.start is None else day
        return CalendarSchedule(self, midnight(day, self.calendar), day)

    @property
    def lengths(self) -> tuple[int, int]:
        """The least and the most that a window could last, by anyone's zone data."""
        slack = CLOCK_CHANGE if self.calendar else 0
        return self.window.ms - self.window.months * 3 * DAY - slack, self.window.ms + slack

    def could_last(self, length: int) -> bool:
        return self.lengths[0] <= length <= self.lengths[1]

    def could_publish(self, elapsed: int) -> bool:
        """Whether a running snapshot could come so long after its window's start."""
        if self.calendar and self.pane.ms % DAY == 0:
            return bool(self.pane.months) or (elapsed + CLOCK_CHANGE) % self.pane.ms <= 2 * CLOCK_CHANGE
        return elapsed % self.pane.ms == 0


class Schedule:
    """Windows from `origin` on, numbered from 0."""

    def __init__(self, windows: Windows, origin: int) -> None:
        self.windows, self.origin, self._ruler = windows, origin, Ruler()
        self._step, self._pane = windows.step, windows.pane
        self._steps_a_window = windows.window.ms // self._step.ms

    def _edge(self, number: int) -> int:
        return self._ruler.after(self.origin, self._step, number)

    def _step_of(self, moment: int) -> int:
        return self._ruler.count(self.origin, moment, self._step)

    def window(self, number: int) -> tuple[int, int]:
        return self._edge(number), self._edge(number + self._steps_a_window)

    def number(self, moment: int) -> int:
        """Of the first window that ends at that moment or later."""
        return max(self._step_of(moment - 1) + 1 - self._steps_a_window, 0)

    def end_of(self, windows: int) -> int:
        """Of so many from the origin."""
        return self.window(windows - 1)[1] if windows else self.origin

    def window_of(self, as_of: int) -> tuple[int, int]:
        return self.window(self.number(as_of))

    def step_start(self, moment: int) -> int:
        return self._edge(self._step_of(moment))

    def next_window_start(self, moment: int) -> int:
        return self._edge(max(self._step_of(moment) + 1, 0))

    def open_from(self, through: int) -> int:
        """The earliest time in a window that is still to be published, once all is complete through that time."""
        return self.window_of(through + 1)[0]

    def needed_until(self, moment: int) -> int:
        """The end of the last window that holds it."""
        return self.window(self._step_of(moment))[1]

    def pane_start(self, moment: int) -> int:
        start = self.step_start(moment)
        return self._ruler.after(start, self._pane, self._ruler.count(start, moment, self._pane))

    def pane_end(self, moment: int) -> int:
        step = self._step_of(moment)
        start = self._edge(step)
        end = self._ruler.after(start, self._pane, self._ruler.count(start, moment, self._pane) + 1)
        return min(end, self._edge(step + 1))

    def next_snapshot(self, after: int) -> int:
        return max(self.pane_end(after), self.window(0)[1] if self.windows.slides else 0)

    def place(self, as_of: int) -> tuple[int, int]:
        """A snapshot's number in its window, from 1, and how many that window has."""
        step = self._step_of(as_of - 1)
        start, end = self._edge(step), self._edge(step + 1)
        return self._ruler.count(start, as_of - 1, self._pane) + 1, self._ruler.count(start, end - 1, self._pane) + 1

    def pane_numbers(self, times: Ints) -> Ints:
        """They rise with the times, and only `pane_at` knows their meaning."""
        return (times - self.origin) // self._pane.ms

    def pane_at(self, number: int) -> int:
        return self.origin + number * self._pane.ms

    def period_numbers(self, times: Ints, period: Length) -> Ints:
        """The same for two times just if one period from the origin holds both. They are stored, so keep them."""
        return (times - self.origin) // period.ms


class CalendarSchedule(Schedule):
    def __init__(self, windows: Windows, origin: int, first_day: date) -> None:
        super().__init__(windows, origin)
        self._ruler = self.calendar = Calendar(windows.calendar or "UTC", first_day, origin)
        # A block is a pane of whole days, or else a window of panes that are all as long as they say.
        self._block_end = self.next_window_start if self._pane.ms % DAY else self.pane_end
        self._blocks = np.array([origin])

    def pane_numbers(self, times: Ints) -> Ints:
        """Of times within the agreed days. Blocks are kept, and an agreed midnight never moves."""
        later, latest = [int(self._blocks[-1])], times.max()
        while later[-1] <= latest:
            later.append(self._block_end(later[-1]))
        if len(later) > 1:
            self._blocks = np.append(self._blocks, later[1:])
        blocks = np.searchsorted(self._blocks, times, "right") - 1
        inner = (times - self._blocks[blocks]) // self._pane.ms if self._pane.ms % DAY else 0
        return blocks << _PANE_BITS | inner

    def period_numbers(self, times: Ints, period: Length) -> Ints:
        """Periods that are shorter than a day begin anew at each midnight."""
        block = Length(DAY) if period.ms % DAY else period
        first, last = (self._ruler.count(self.origin, int(each), block) for each in (times.min(), times.max()))
        starts = np.array([self._ruler.after(self.origin, block, number) for number in range(first, last + 1)])
        places = np.searchsorted(starts, times, "right") - 1
        inner = (times - starts[places]) // period.ms if period.ms % DAY else 0
        return (first + places) << _PERIOD_BITS | inner

    def pane_at(self, number: int) -> int:
        return int(self._blocks[number >> _PANE_BITS]) + number % (1 << _PANE_BITS) * self._pane.ms
