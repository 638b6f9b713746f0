"""What ingest would make of some recent events, in words, with the cure for what looks wrong."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from korsketch.internal import Bits

from ...config.model import Stream
from ...inputs.events.batch import Batch
from ...inputs.events.id_report import IdReport
from ...inputs.events.ids import NO_ID
from ...inputs.events.source import Source
from ...inputs.shapes import share
from ...windows.schedule import Schedule
from ...windows.times import LAST_TIME
from .counting import FUTURE, OLD_ENOUGH, OUTCOMES

_MANY = 0.1  # of the events that a stream wants


class Trial:
    """A record's timestamp stands for when a worker would have read it."""

    def __init__(
        self, stream: Stream, topic: str, deployed: Schedule | None, read: Callable[[Source], Batch], now: int
    ) -> None:
        schedule, self._is_new = deployed or stream.schedule(now), deployed is None
        self._stream, self._topic, self._schedule, self._read = stream, topic, schedule, read
        self._batch = read(stream.source)
        self._taken = self._batch.take(stream.source, stream.scheme.layout.seed, stream.scheme.normalize)
        self._times, self._stamps = (
            self._taken.times,
            np.minimum(self._batch.events.timestamps[self._taken.records], now),
        )
        end = min(stream.last_snapshot(schedule), stream.end or LAST_TIME)
        self._outside, self._ahead = (self._times < schedule.origin) | (self._times >= end), self._times > now + FUTURE
        # Nothing is late in a backlog: that of a stream that is over, or history that was loaded for a new one.
        was_loaded = self._is_new and len(self._times) > 0 and np.ptp(self._times) > 10 * np.ptp(self._stamps) + FUTURE
        self._late = (self._times < self._open_from()) & ~self._outside & ~self._ahead & (end > now and not was_loaded)
        self._wanted = len(self._times) + self._taken.rejected

    def _open_from(self) -> list[int]:
        stamps, schedule = self._stamps.tolist(), self._schedule
        throughs = {stamp: schedule.pane_start(max(stamp - self._stream.grace, schedule.origin)) for stamp in {*stamps}}
        opens = {stamp: schedule.open_from(through) for stamp, through in throughs.items()}
        return [opens[stamp] for stamp in stamps]

    def lines(self) -> list[str]:
        taken, total = self._taken, self._wanted + self._taken.filtered
        lost = {"outside": self._outside, "late": self._late, "future": self._ahead & ~self._outside}
        counts = {outcome: int(mask.sum()) for outcome, mask in lost.items()}
        counts |= {"counted": len(self._times) - sum(counts.values())}
        counts |= {"filtered": taken.filtered, "rejected": taken.rejected}
        shares = ", ".join(f"{share(counts[outcome], total)} {outcome}" for outcome in OUTCOMES if counts[outcome])
        lines, doubts = [f"{total:,} recent events of {self._topic}" + f": {shares}" * bool(total)], []
        if taken.problems:
            reason = Counter(taken.problems.values()).most_common(1)[0][0]
            reason += ", its case, and any dots for nested fields" * (reason == NO_ID and not len(self._times))
            lines.append(f"commonest reason for rejection: {reason}")
            if taken.rejected and taken.rejected >= _MANY * self._wanted:
                doubts.append(
                    f"{share(taken.rejected, self._wanted)} of the events that it wants are rejected: {reason}"
                )
            elif len(taken.problems) >= _MANY * self._wanted:
                doubts.append(f"many events lose one of their ids: {reason}")
        if self._is_new and self._stream.start is None and (self._times < self._schedule.origin).any():
            lines.append("events from before its first window will not count; to count them, set start now")
        source, steps = self._stream.source, self._stream.scheme.normalize
        ids = IdReport(source.id, self._batch.id_values(source, steps), steps)
        doubts += [*self._doubts_of_filters(), *self._doubts_of_times(), *ids.doubts()]
        where = f"streams.{self._stream.name}" + f", on {self._topic}" * (len(self._stream.topics) > 1)
        return [*lines, f"ids: {ids.shape()}", *(f"warning: {where}: {doubt}" for doubt in doubts)]

    def _doubts_of_filters(self) -> Iterator[str]:
        if len(self._times) or self._taken.rejected >= self._taken.filtered > 0:
            return
        source = self._stream.source
        if not self._taken.filtered:
            yield from [] if self._wanted else ["every array of events is empty; check events"]
            return
        bare = replace(source, where=(), where_not=(), where_header=(), by=None, groups=())
        alone = {f"where_header.{each[0][0]}": replace(bare, where_header=(each,)) for each in source.where_header}
        alone |= {f"where.{'.'.join(each[0])}": replace(bare, where=(each,)) for each in source.where}
        alone |= {f"where_not.{'.'.join(each[0])}": replace(bare, where_not=(each,)) for each in source.where_not}
        alone |= {"by, with its groups,": replace(bare, by=source.by, groups=source.groups)} if source.by else {}
        for key, one in alone.items():
            if (taken := self._read(one).take(one, 0, ())).filtered and not len(taken.times):
                yield f"{key} lets no recent event through; check the name, and the spelling and case of the values"
                return
        yield "no recent event passes all the filters at once; check where, where_not and where_header"

    def _doubts_of_times(self) -> Iterator[str]:
        time, times = self._stream.source.time, self._times
        cure = "check time, time_format and timezone" if time.format else "check time, time_unit and timezone"
        cure = "correct time_unit, or remove it" if time.unit else cure
        cure = cure if time.path else "set time to a field of the value, or correct the producer's clock"
        ancient = self._outside & (times < OLD_ENOUGH)
        lag = self._stream.windows.window.ms + self._stream.grace
        stale = (times < self._schedule.origin) & (self._stamps - times > lag) & ~ancient
        found: list[tuple[Bits, str]] = [
            (ancient, f"have a time before 2001, such as in 1970; {cure}"),
            (self._ahead, f"have a time over an hour in the future; {cure}"),
            (
                stale,
                f"lie before the first window, and long before they were sent; set start if that is so, else {cure}",
            ),
            (
                self._late,
                f"were sent after their window closed, so are late; unless it is a backfill, raise grace, or {cure}",
            ),
        ]
        for mask, what in found:
            if (count := int(mask.sum())) and count >= _MANY * self._wanted:
                yield f"{share(count, self._wanted)} of the events {what}"
