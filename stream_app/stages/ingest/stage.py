"""The ingest stage: events in; shards, marks and rejected events out.

It needs no recovered state. Reading an event again, with fresh coins, leaves a sketch's distribution as it was.
"""

from collections import Counter, defaultdict
from dataclasses import dataclass

import msgspec

from ...config.model import Config
from ...inputs.events.avro import Schemas
from ...inputs.events.batch import Batch, Decoder
from ...inputs.events.source import Events
from ...windows.times import LAST_TIME, SECOND
from ..outgoing import Outgoing, Steps
from ..private import Mark, Registration, Rejected, entry_record, unique_name
from .counting import FUTURE, Outcomes, StreamCounter
from .progress import Commit, Partition, Probe, Progress, read_note, write_note

_CHECKPOINT_EVERY = 10 * SECOND
_PAUSE_A_SHARD = 2  # ms more, or a backfill of many panes would do nothing but checkpoints
_MAX_REJECTED_VALUE = 1024  # bytes of a rejected event that are kept; its position finds the rest
_MAX_WAITING_BYTES = 8 * 2**20
_MAX_WAITING_REJECTED = 5000
_MAX_SHARD_BYTES = 32 * 2**20


@dataclass(frozen=True)
class Checkpoint:
    """Deliver the steps in order, and only then commit. After a failure, discard the stage."""

    steps: Steps
    commits: dict[Partition, Commit]


class Ingest:
    """Lives for one assignment of partitions."""

    def __init__(
        self, config: Config, registrations: dict[str, Registration], outcomes: Outcomes, schemas: Schemas
    ) -> None:
        self._topics = config.topics
        self._counters: dict[str, list[StreamCounter]] = defaultdict(list)
        for name, stream in config.streams.items():
            self._counters[stream.topic].append(StreamCounter(stream, registrations[name], outcomes))
        self._all = [counter for counters in self._counters.values() for counter in counters]
        self._decoders = {
            topic: Decoder([counter.stream.source for counter in counters], schemas)
            for topic, counters in self._counters.items()
        }
        self._writer = unique_name()
        self._progress: dict[Partition, Progress] = {}
        self._rejected: list[Outgoing] = []
        self._checkpointed, self._pause = 0, _CHECKPOINT_EVERY
        self._complete = {counter: counter.schedule.origin for counter in self._all}  # on all our partitions
        self._newly_complete = False
        self.reasons = Counter[tuple[str, str]]()  # why events were rejected, by stream

    def read_from(self, topic: str, commit: Commit | None) -> int | None:
        """The record timestamp to go back to (0 for the very start), or None if the commit is good for all."""
        behind = [counter for counter in self._counters[topic] if counter.tag not in read_note(commit)]
        # An event's time may be as far ahead of its record's timestamp as it may be of the clock.
        starts = (max(c.schedule.origin - FUTURE, 0) if c.stream.start is None else 0 for c in behind)
        return min(starts, default=None)

    def assign(self, partition: Partition, position: int, commit: Commit | None) -> None:
        note = read_note(commit)
        seen = {counter: note.get(counter.tag, 0) for counter in self._counters[partition.topic]}
        through = {counter.stream.name: counter.complete_through(time) for counter, time in seen.items()}
        self._progress[partition] = Progress(position, through, seen=min(seen.values()))

    def consume(self, partition: Partition, events: Events, position: int, now: int) -> None:
        """Takes the events before `position`. If this raises SchemasNeeded, it has taken none."""
        if len(events.offsets):
            self._count(partition, Batch(events, self._decoders[partition.topic]), now)
        self._progress[partition].position = position
        self._advance(partition)

    def restart(self, partition: Partition, position: int) -> None:
        """The log has changed under the reader, so the probes mean nothing."""
        self._progress[partition].position = position
        self._progress[partition].probes.clear()

    def _count(self, partition: Partition, batch: Batch, now: int) -> None:
        through = self._progress[partition].through
        rejections: dict[int, tuple[str, list[str]]] = {}
        for counter in self._counters[partition.topic]:
            for row, reason in counter.count(batch, through[counter.stream.name], now).items():
                rejections.setdefault(row, (reason, []))[1].append(counter.stream.name)
                self.reasons[counter.stream.name, reason] += 1
        topic, number = partition
        for row, (reason, streams) in sorted(rejections.items()):
            offset, value = int(batch.events.offsets[row]), batch.events.values[row]
            kept = value and value[:_MAX_REJECTED_VALUE]
            entry = Rejected(topic=topic, partition=number, offset=offset, streams=streams, reason=reason, value=kept)
            key = f"{topic}/{number}/{offset}".encode()
            self._rejected.append(Outgoing(self._topics.rejected, 0, key, msgspec.json.encode(entry)))
        if sum(counter.shards.waiting_bytes for counter in self._all) > _MAX_WAITING_BYTES:
            for counter in self._all:
                counter.shards.fold()

    def next_probe(self, seen: int) -> int:
        """The first time after `seen` at which a pane's grace ends."""
        ends = ((c.complete_through(seen), c) for c in self._all)
        return min((end + c.stream.pane + c.stream.grace for end, c in ends if end < c.last), default=LAST_TIME)

    def observe(self, partition: Partition, probe: Probe) -> None:
        if partition in self._progress:
            self._progress[partition].expect(probe)
            self._advance(partition)

    def _advance(self, partition: Partition) -> None:
        """Only the clock and the offsets complete a pane. No event's time can."""
        progress = self._progress[partition]
        if not progress.catch_up():
            return
        # A snapshot needs every partition, so a checkpoint before the slowest is complete would only delay it.
        slowest = min(
            p.seen if p.reached else 0 for (topic, _), p in self._progress.items() if topic == partition.topic
        )
        for counter in self._counters[partition.topic]:
            name = counter.stream.name
            progress.through[name] = max(progress.through[name], counter.complete_through(progress.seen))
            if (complete := counter.complete_through(slowest)) > self._complete[counter]:
                self._complete[counter], self._newly_complete = complete, True

    def is_due(self, now: int) -> bool:
        return self._newly_complete or self._is_full() or abs(now - self._checkpointed) >= self._pause

    def _is_full(self) -> bool:
        return len(self._rejected) >= _MAX_WAITING_REJECTED or self._shard_bytes() > _MAX_SHARD_BYTES

    def _shard_bytes(self) -> int:
        return sum(counter.shards.folded_bytes for counter in self._all)

    def checkpoint(self, now: int) -> Checkpoint:
        """1. Shards and rejected events. 2. The marks that vouch for them. 3. The offsets."""
        self._checkpointed, self._pause, self._newly_complete = now, _CHECKPOINT_EVERY, False
        # 1.
        contents, self._rejected = self._rejected, []
        for counter in self._all:
            throughs = (p.through.get(counter.stream.name, LAST_TIME) for p in self._progress.values())
            shards = counter.shards.take_changed(open_from=min(throughs, default=LAST_TIME))
            contents += [entry_record(self._topics, shard) for shard in shards]
            self._pause += _PAUSE_A_SHARD * len(shards)
        if self._shard_bytes() > _MAX_SHARD_BYTES:
            for counter in self._all:
                counter.shards.start_afresh()
        # 2.
        marks = [entry_record(self._topics, mark) for counter in self._all for mark in self._marks(counter)]
        # 3.
        commits = {
            partition: Commit(p.position, write_note(p.seen, (c.tag for c in self._counters[partition.topic])))
            for partition, p in self._progress.items()
        }
        return Checkpoint([contents, marks], commits)

    def _marks(self, counter: StreamCounter) -> list[Mark]:
        name, groups = counter.stream.name, defaultdict(list)
        for (topic, number), progress in sorted(self._progress.items()):
            if topic == counter.stream.topic and progress.reached:
                through = progress.through[name]
                if through > progress.marked.get(name, counter.schedule.origin):
                    progress.marked[name] = through
                    groups[through, progress.reached.partitions].append(number)
        return [
            Mark(stream=name, through=through, writer=self._writer, partitions=tuple(numbers), of=count)
            for (through, count), numbers in groups.items()
        ]
