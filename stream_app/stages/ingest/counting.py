"""One stream's part in ingest: sorts each event into an outcome, and each id into a pane.

An event's outcome depends on the event and on the probes around its offset, and on nothing else. So one id's events
cannot change what becomes of another's.
"""

from collections import Counter

import numpy as np

from ...arrays import Bits, Hashes, Ints
from ...config.model import Config, Stream
from ...inputs.events.record import Record
from ...inputs.events.selection import Rows, Selection
from ...outputs.frequency import Frequency
from ...windows.times import HOUR, LAST_TIME
from ..agreements.budgets import Histories
from ..agreements.life import Life
from .cutoffs import commit_tag, cutoffs_of
from .hashes import HashWriter
from .progress import Progress
from .readings import WindowedInput, inputs_of
from .shards import ShardWriter
from .writers import Occurrences, Writer

OUTCOMES = ("counted", "filtered", "rejected", "outside", "late", "future")
STRAY = "stray"  # those of the events outside that are not simply from before the stream, or after it
FUTURE = HOUR  # how far ahead of the clock an event may be
Outcomes = Counter[tuple[str, str]]  # by stream and outcome
OLD_ENOUGH = 10**12  # a time before 2001 is more likely in the wrong unit


class StreamCounter:
    def __init__(self, config: Config, stream: Stream, histories: Histories, life: Life, outcomes: Outcomes) -> None:
        self.stream, self.history, self._outcomes = stream, histories[stream.name], outcomes
        self.schedule, self.overflow = self.history.schedule, LAST_TIME
        self._members = {member.name: place for place, member in enumerate(stream.members)}
        self.inputs, self.period = inputs_of(config, stream, self.history)
        writer = HashWriter if stream.max_ids else ShardWriter
        self.writers: dict[tuple[int, int], Writer] = {
            way: writer(stream, self.history, *way) for way in {(each.reading, each.revision) for each in self.inputs}
        }
        self.tags = {topic: commit_tag(stream, topic, histories, life) for topic in stream.topics}
        self.stop_at(life.last)

    def stop_at(self, last: int) -> None:
        self.cutoffs = cutoffs_of(self.stream, self.schedule, min(last, self.overflow))
        self.cutoff = self.cutoffs[self.stream.name]

    def count(
        self, source: WindowedInput, selection: Selection, progress: Progress, only_tallies: bool = False
    ) -> list[tuple[Record, str]]:
        """Counts some records of a partition that has come so far before them. Returns what it rejects."""
        tally = {"rejected": selection.rejected, "filtered": selection.filtered}
        if len(selection.rows.offsets):
            tally |= self._count_rows(source, selection, progress, only_tallies)
        # A hidden stream's members, and the latest period, already tell of every event.
        if self.stream.members or source.until < LAST_TIME:
            return []
        self._outcomes.update({(self.stream.name, outcome): count for outcome, count in tally.items()})
        return [each for each in selection.problems if each[0].offset >= progress.counted.get(self.stream.name, 0)]

    def _count_rows(
        self, source: WindowedInput, selection: Selection, progress: Progress, only_tallies: bool
    ) -> dict[str, int]:
        rows = selection.rows
        schedule, times, arrivals = self.schedule, rows.times, progress.arrivals(rows.offsets)
        cutoff = self.cutoffs[source.owner]
        throughs = [max(progress.through[cutoff.name], cutoff.complete_through(seen)) for seen in arrivals.times[:-1]]
        ahead = times > arrivals.each(arrivals.times[1:]) + FUTURE
        outside = (times < schedule.origin) | (times >= cutoff.end)
        late = times < arrivals.each([schedule.open_from(each) for each in throughs])
        keep = ~(outside | ahead | late)
        is_news = rows.is_first & (rows.offsets >= progress.counted.get(self.stream.name, 0))
        tally = {"counted": int(np.count_nonzero(keep & is_news))}
        if not keep.all():
            lost = self._sort_out(rows, outside, ahead, late)
            tally |= {name: int(np.count_nonzero(mask & is_news)) for name, mask in lost.items()}
        if source.since > schedule.origin or source.until < LAST_TIME:
            keep &= (times >= source.since) & (times < source.until)
        if not only_tallies and keep.any():
            kept = slice(None) if keep.all() else np.flatnonzero(keep)
            groups = rows.groups[kept] if source.query.source.by else None
            member, tokens = self._members.get(source.owner, 0), self._tokens(rows, kept)
            found = Occurrences(times[kept], rows.hashes[kept], groups, selection.names, member, tokens)
            writer = self.writers[source.reading, source.revision]
            self._place(writer, found, np.broadcast_to(arrivals.each(throughs), times.shape)[kept])
        return tally

    def _tokens(self, rows: Rows, kept: Ints | slice) -> Hashes | None:
        """A period is that of the event's own time, whichever pane a late one joins."""
        if not isinstance(output := self.stream.output, Frequency):
            return None
        if output.period is None:
            return rows.tokens[kept]
        return self.schedule.period_numbers(rows.times[kept], output.period).view(np.uint64)

    def _sort_out(self, rows: Rows, outside: Bits, ahead: Bits, late: Bits) -> dict[str, Bits]:
        came_meanwhile = (rows.timestamps >= self.schedule.origin + FUTURE) & (rows.timestamps < self.cutoff.end)
        too_early = (rows.times < self.schedule.origin) & (came_meanwhile | (rows.times < OLD_ENOUGH))
        found = {"outside": outside, STRAY: outside & (ahead | too_early), "future": ahead & ~outside}
        return found | {"late": late & ~outside & ~ahead}

    def _place(self, writer: Writer, found: Occurrences, throughs: Ints) -> None:
        if not self.stream.windows.slides:
            # An event that missed its pane still reaches its window, through the first pane that is open.
            return writer.add(found._replace(times=np.maximum(found.times, throughs)))
        # Here it keeps its pane, or it would reach windows that it does not lie in.
        afters = np.where(found.times < throughs, throughs, 0)
        for after in np.unique(afters).tolist() if afters.any() else [0]:
            writer.add(found.take(np.flatnonzero(afters == after)), after)
