"""Which events would lie outside the windows, or come late. A record's timestamp stands for when it would be read."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ...arrays import Bits
from ...config.model import Stream
from ...inputs.shapes import share
from ...windows.schedule import Schedule
from ...windows.times import DAY, HOUR, LAST_TIME, SECOND, format_duration
from ..agreements.life import Life
from ..ingest.counting import FUTURE, OLD_ENOUGH
from ..ingest.cutoffs import Cutoff, cutoffs_of
from .sample import Sample

MANY = 0.1  # of the events that a stream wants
_MANY_LATE, _KEPT = 0.02, 0.99  # of the ids
_MINUTE = 60 * SECOND
_ZONE_OFFSETS = [minutes * _MINUTE for minutes in (*range(-840, 841, 30), 345, 525, 765, -345, -525, -765) if minutes]


class Timing:
    def __init__(self, stream: Stream, life: Life, sample: Sample, now: int) -> None:
        history, rows, self._is_live = life.history, sample.selection.rows, sample.is_live
        self._stream, self._origin, self._rows = stream, history.schedule.origin, rows
        self._stamps = np.minimum(rows.timestamps, now)
        self._lags, cutoff = self._stamps - rows.times, cutoffs_of(stream, history.schedule, life.last)[stream.name]
        self.outside = (rows.times < self._origin) | (rows.times >= cutoff.end)
        self.ahead = (rows.times > now + FUTURE) & (self._is_live | self.outside)
        # What came late for a window before the first tells what will in every later one.
        self._judged = (rows.times >= OLD_ENOUGH) & (
            rows.times < cutoff.end
        ) & ~self.ahead | ~self.outside & ~self.ahead
        self._schedule = _from(int(rows.times[self._judged].min(initial=self._origin)), history.schedule)
        self._missed = (rows.times < self._open_from(cutoff)) & self._judged & (self._is_live and cutoff.end > now)
        # Nothing is late that was in the topic before the stream. But live events tell what is to come.
        backlog = rows.timestamps <= history.deployed
        if backlog.any() and self._is_history(backlog):
            self._missed &= ~backlog
        self.late = self._missed & ~self.outside

    def count(self, mask: Bits) -> int:
        return int(np.count_nonzero(mask & self._rows.is_first))

    def a_window(self, ratio: float) -> float:
        """How many such events a window has, if the whole input is so many times the sample."""
        times = self._rows.times[self._rows.is_first]
        share_of_time = self._stream.windows.window.ms / max(float(np.ptp(np.percentile(times, [5, 95]))) / 0.9, 1)
        return len(times) * min(ratio, share_of_time)

    def _open_from(self, cutoff: Cutoff) -> list[int]:
        stamps, cutoff = self._stamps.tolist(), cutoff._replace(schedule=self._schedule)
        opens = {stamp: self._schedule.open_from(cutoff.complete_through(stamp)) for stamp in {*stamps}}
        return [opens[stamp] for stamp in stamps]

    def _is_history(self, some: Bits) -> bool:
        """Whether they were loaded at one go: most are old, and their times do not keep step with their timestamps."""
        stamps = np.ptp(self._stamps[some])
        times = np.ptp(np.percentile(self._rows.times[some], [25, 75])) * 2  # the span, whatever a few stragglers say
        is_in_step = stamps >= SECOND and stamps / 2 <= times <= 2 * stamps
        is_spread = times > 10 * stamps + FUTURE and np.median(self._lags[some]) > self._stream.grace + _MINUTE
        return bool(is_spread or (self._missed[some].mean() > 0.5 and not is_in_step))

    def doubts(self, wanted: int) -> Iterator[str]:
        time, times = self._stream.source.time, self._rows.times
        if self._is_live and (offset := self._zone_offset()):
            yield (
                f"the events' times lie {format_duration(abs(offset))} {'before' if offset > 0 else 'after'} their "
                "records' timestamps, as if in another zone; set timezone to the producer's, and for a number that is "
                "its local time also wall_clock = true"
            )
            return
        cure = "check time, time_format and timezone" if time.format else "check time, time_unit and timezone"
        cure = "correct time_unit, or remove it" if time.unit else cure
        cure = cure if time.path else "set time to a field of the value, or correct the producer's clock"
        ancient = self.outside & (times < OLD_ENOUGH)
        stale = (times < self._origin) & (self._lags > self._stream.windows.window.ms + self._stream.grace)
        is_explained = False
        for mask, what in [
            (ancient, f"have a time before 2001, such as in 1970; {cure}"),
            (self.ahead, f"have a time over an hour in the future; {cure}"),
            (
                stale & ~ancient & self._is_live,
                f"lie before the first window, and long before they were sent; set start if that is so, else {cure}",
            ),
        ]:
            if (count := self.count(mask)) and count >= MANY * wanted:
                yield f"{share(count, wanted)} of the events {what}"
                is_explained = True
        yield from () if is_explained else self._lateness(wanted)

    def _zone_offset(self) -> int | None:
        if len(set(self._rows.times.tolist())) == 1 and self._rows.times[0] % (15 * _MINUTE) == 0:  # a date
            return None
        if len(self._lags):
            for offset in _ZONE_OFFSETS:
                if np.mean((self._lags >= offset - _MINUTE // 2) & (self._lags <= offset + 3 * _MINUTE // 2)) >= 0.8:
                    return offset
        return None

    def _lateness(self, wanted: int) -> Iterator[str]:
        """An id is lost to a window only if all its events there are late."""
        rows, needs = self._rows, defaultdict[tuple[int, int], int](lambda: LAST_TIME)
        for row in np.flatnonzero(self._judged).tolist():
            visit = int(rows.hashes[row]), self._schedule.step_start(int(rows.times[row]))
            needs[visit] = min(needs[visit], int(self._lags[row]) if self._missed[row] else 0)
        lost, ids = {each for (each, _), need in needs.items() if need}, {each for each, _ in needs}
        if lost and len(lost) >= _MANY_LATE * len(ids):
            most = defaultdict[int, int](int)
            for (each, _), need in needs.items():
                most[each] = max(most[each], need)
            grace = _rounded_up(int(np.quantile(list(most.values()), _KEPT, method="higher")))
            yield (
                f"{share(self.count(self._missed), wanted)} of the events were sent after their window closed, so "
                f'{share(len(lost), len(ids))} of the ids are late and lost; grace = "{format_duration(grace)}" would '
                "keep 99% of the ids, and delays each figure by as much"
            )


def _from(earliest: int, schedule: Schedule) -> Schedule:
    """Such windows, from one that holds that time."""
    windows, lead = schedule.windows, schedule.origin - earliest
    if lead <= 0:
        return schedule
    start = None if windows.calendar else earliest - -lead % windows.step.ms
    return replace(windows, start=start).schedule(earliest)


def _rounded_up(length: int) -> int:
    unit = next((unit for unit in (DAY, HOUR, _MINUTE) if length >= 5 * unit), SECOND)
    return (length // unit + 1) * unit
