"""One stream's part in ingest: sorts each event into an outcome, and each id into a pane."""

import hashlib
from collections import Counter

import msgspec
import numpy as np

from korsketch.internal import Bits, cells_of

from ...config.model import Stream
from ...inputs.events.batch import Batch
from ...inputs.events.json_fields import Problems
from ...windows.times import HOUR, LAST_TIME
from ..private import Registration
from .shards import ShardWriter

OUTCOMES = ("counted", "filtered", "rejected", "outside", "late", "future")
FUTURE = HOUR  # how far ahead of the clock an event may be
Outcomes = Counter[tuple[str, str]]  # by stream and outcome


class StreamCounter:
    def __init__(self, stream: Stream, registration: Registration, outcomes: Outcomes) -> None:
        self.stream, self.schedule, self._outcomes = stream, registration.schedule, outcomes
        self.last = stream.last_snapshot(self.schedule)
        self.shards = ShardWriter(stream.name, stream.scheme, self.schedule)
        self._end = min(self.last, stream.end or LAST_TIME)
        # What a commit vouches for. If any of it changes, the events must be read again.
        reading = msgspec.json.encode([stream.name, registration.token, self._end, stream.source.settings()])
        self.tag = hashlib.sha256(reading).hexdigest()[:12]

    def complete_through(self, seen: int) -> int:
        """For a partition read up to the end offset that it had at the time `seen`."""
        return max(self.schedule.origin, min(self.schedule.pane_start(seen - self.stream.grace), self.last))

    def count(self, batch: Batch, through: int, now: int) -> Problems:
        """Counts a batch of a partition that is complete through `through`. Returns what it rejects."""
        source, scheme = self.stream.source, self.stream.scheme
        taken = batch.take(source, scheme.layout.seed, scheme.normalize)
        times, keep = taken.times, np.ones(len(taken.times), np.bool_)
        self._tally("rejected", taken.rejected)
        self._tally("filtered", taken.filtered)
        self._drop("outside", keep, (times < self.schedule.origin) | (times >= self._end))
        self._drop("future", keep, times > now + FUTURE)
        self._drop("late", keep, times < self.schedule.window_start(through))
        self._tally("counted", np.count_nonzero(keep))
        if taken.owners is not None:
            keep, times = keep[taken.owners], times[taken.owners]
        rows = np.flatnonzero(keep)
        if len(rows):
            hashes = taken.hashes.take(rows)
            cells = cells_of(scheme.layout, hashes, self.stream.weights.lookup(hashes))
            # An event that missed its pane still reaches its window, through the first pane that is open.
            self.shards.add(np.maximum(times.take(rows), through), cells)
        return taken.problems

    def _tally(self, outcome: str, count: int | np.intp) -> None:
        self._outcomes[self.stream.name, outcome] += int(count)

    def _drop(self, outcome: str, keep: Bits, unwanted: Bits) -> None:
        unwanted &= keep
        self._tally(outcome, np.count_nonzero(unwanted))
        keep ^= unwanted
