"""One stream's part in ingest: sorts each event into an outcome, and each id into a pane.

An event's outcome depends on the event and on the probes around its offset, and on nothing else. So one id's events
cannot change what becomes of another's.
"""

import hashlib
from collections import Counter
from collections.abc import Mapping

import msgspec
import numpy as np

from korsketch.internal import Bits, Ints, cells_of

from ...config.model import Config, Stream
from ...inputs.events.batch import Batch
from ...windows.times import HOUR, LAST_TIME
from ..agreements.history import StreamHistory
from .progress import Arrivals
from .readings import WindowedInput, inputs_of
from .shards import ShardWriter

OUTCOMES = ("counted", "filtered", "rejected", "outside", "late", "future")
STRAY = "stray"  # those of the events outside that are not simply from before the stream, or after it
FUTURE = HOUR  # how far ahead of the clock an event may be
Outcomes = Counter[tuple[str, str]]  # by stream and outcome
OLD_ENOUGH = 10**12  # a time before 2001 is more likely in the wrong unit


def _end_of(stream: Stream, histories: Mapping[str, StreamHistory]) -> tuple[int, int]:
    """Its last snapshot, and the time from which no event counts. A merge stops when any of its members does."""
    last = min(each.last_snapshot(histories[each.name].schedule) for each in (stream, *stream.members))
    return last, min(last, stream.end or LAST_TIME)


def commit_tag(stream: Stream, topic: str, histories: Mapping[str, StreamHistory]) -> str:
    """What a commit vouches for. If any of it changes, the events must be read again."""
    history = histories[stream.name]
    # In a calendar, a far end moves with the zone data.
    limits = [(each.end, each.budget) for each in (stream, *stream.members)]
    parts: list[object] = [
        stream.name,
        history.registration.token,
        limits if stream.windows.calendar else _end_of(stream, histories)[1],
    ]
    parts += [each.source.settings() for each in stream.inputs if each.topic == topic]
    parts += [len(history.readings)] if len(history.readings) > 1 else []
    return hashlib.sha256(msgspec.json.encode(parts)).hexdigest()[:12]


class StreamCounter:
    def __init__(
        self, config: Config, stream: Stream, histories: Mapping[str, StreamHistory], outcomes: Outcomes
    ) -> None:
        history = histories[stream.name]
        self.stream, self.schedule, self._histories, self._outcomes = stream, history.schedule, histories, outcomes
        self.feeds, self.reading = inputs_of(config, stream, history)
        self.writers = {feed.reading: ShardWriter(history, feed.reading) for feed in self.feeds}
        self.tags = {topic: commit_tag(stream, topic, histories) for topic in stream.topics}
        self.find_end()

    def find_end(self) -> None:
        self.last, self._end = _end_of(self.stream, self._histories)

    def complete_through(self, seen: int) -> int:
        """For a partition read up to the end offset that it had at the time `seen`."""
        origin = self.schedule.origin
        return max(origin, min(self.schedule.pane_start(max(seen - self.stream.grace, origin)), self.last))

    def count(self, feed: WindowedInput, batch: Batch, arrivals: Arrivals, through: int) -> dict[int, str]:
        """Counts a batch of a partition that was complete through `through` before it. Returns what it rejects."""
        scheme, schedule = self.stream.scheme, self.schedule
        taken = batch.take(feed.source, scheme.layout.seed, scheme.normalize)
        throughs = [max(through, self.complete_through(seen)) for seen in arrivals.times[:-1]]
        index, times = arrivals.after.take(taken.records), taken.times
        ahead = times > np.take(arrivals.times[1:], index) + FUTURE
        outside = (times < schedule.origin) | (times >= self._end)
        late = times < np.take([schedule.open_from(each) for each in throughs], index)
        keep = ~(outside | ahead | late)
        # A hidden stream's members, and the latest reading, already tell of every event.
        is_told = not self.stream.members and feed.reading == self.reading
        if is_told:
            tally = {"rejected": taken.rejected, "filtered": taken.filtered, "counted": int(np.count_nonzero(keep))}
            if tally["counted"] < len(keep):
                stamps = batch.events.timestamps.take(taken.records)
                tally |= self._sort_out(outside, ahead, late, times, stamps)
            self._outcomes.update({(self.stream.name, outcome): count for outcome, count in tally.items()})
        if feed.since > schedule.origin or feed.until < LAST_TIME:
            keep &= (times >= feed.since) & (times < feed.until)
        rows = np.flatnonzero(keep if taken.owners is None else keep[taken.owners])
        if len(rows):
            events, hashes = rows if taken.owners is None else taken.owners[rows], taken.hashes.take(rows)
            cells = cells_of(scheme.layout, hashes, self.stream.publishing.weights.lookup(hashes))
            groups = None if taken.groups is None else taken.groups.take(events)
            self._place(
                self.writers[feed.reading], times.take(events), np.take(throughs, index.take(events)), groups, cells
            )
        return taken.problems if is_told else {}

    def _sort_out(self, outside: Bits, ahead: Bits, late: Bits, times: Ints, stamps: Ints) -> dict[str, int]:
        came_meanwhile = (stamps >= self.schedule.origin + FUTURE) & (stamps < self._end)
        too_early = (times < self.schedule.origin) & (came_meanwhile | (times < OLD_ENOUGH))
        found = {"outside": outside, STRAY: outside & (ahead | too_early), "future": ahead & ~outside}
        return {name: int(mask.sum()) for name, mask in (found | {"late": late & ~outside & ~ahead}).items()}

    def _place(self, writer: ShardWriter, times: Ints, throughs: Ints, groups: Ints | None, cells: Ints) -> None:
        if not self.stream.windows.slides:
            # An event that missed its pane still reaches its window, through the first pane that is open.
            return writer.add(np.maximum(times, throughs), groups, cells)
        # Here it keeps its pane, or it would reach windows that it does not lie in.
        afters = np.where(times < throughs, throughs, 0)
        for after in np.unique(afters).tolist() if afters.any() else [0]:
            rows = np.flatnonzero(afters == after)
            writer.add(times[rows], None if groups is None else groups[rows], cells[rows], after)
