"""The ingest stage: events in; shards, marks and rejected events out.

It needs no recovered state. Reading an event again, with fresh coins, leaves a sketch's distribution as it was.
"""

import logging
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache, partial

import msgspec

from ...arrays import Ints
from ...config.model import Config, Stream
from ...inputs.events.batches import RecordBatch
from ...inputs.events.plain_reader import Selections
from ...inputs.events.reader import reader_of
from ...inputs.events.record import Record
from ...inputs.events.schemas import Schemas
from ...inputs.events.selection import Query
from ...records.commits import Commit, Partition, read_note, write_note
from ...records.outgoing import Outgoing, Steps
from ...records.rejected import Rejected
from ...records.shards import Overflow, Watermark, entry_record, unique_name
from ...windows.times import LAST_TIME, SECOND
from ..agreements.budgets import Histories
from ..agreements.life import lives
from ..agreements.overflows import explanation
from .counting import FUTURE, Outcomes, StreamCounter
from .progress import Probe, Progress
from .readings import WindowedInput

log = logging.getLogger(__name__)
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

    def __init__(self, config: Config, histories: Histories, outcomes: Outcomes, schemas: Schemas) -> None:
        self._config, self._topics, self._histories = config, config.topics, histories
        found = lives(config, histories, is_deployed=True)
        self._all = [
            StreamCounter(config, s, histories, found[name], outcomes) for name, s in config.all_streams.items()
        ]
        self._writers = [writer for counter in self._all for writer in counter.writers.values()]
        self._counters = {t: [c for c in self._all if t in c.stream.topics] for t in config.input_topics}
        self._inputs: dict[str, list[tuple[StreamCounter, WindowedInput]]] = defaultdict(list)
        for counter in self._all:
            for each in counter.inputs:
                self._inputs[each.topic].append((counter, each))
        self._readers = {
            topic: reader_of([each.query for _, each in self._inputs[topic]], schemas.of(topic))
            for topic in self._counters
        }
        self._writer = unique_name()
        self._progress: dict[Partition, Progress] = {}
        self._rejected: list[Outgoing] = []
        self._checkpointed, self._pause = 0, _CHECKPOINT_EVERY
        self._complete: dict[tuple[StreamCounter, str], int] = {}  # on all our partitions of a topic
        self._newly_complete = False
        self.next_probe = lru_cache(maxsize=1)(self._next_probe)
        self.reasons = Counter[tuple[str, str]]()  # why events were rejected, by stream

    def counters(self, topic: str) -> list[StreamCounter]:
        return self._counters[topic]

    def read_from(self, topic: str, commit: Commit | None) -> int | None:
        """The record timestamp to go back to (0 for the very start), or None if the commit is good for all."""
        note = read_note(commit)
        behind = [counter for counter in self._counters[topic] if counter.tags[topic] not in note]
        # An event's time may be as far ahead of its record's timestamp as it may be of the clock.
        starts = (
            max(c.schedule.origin - FUTURE, 0) if c.stream.start is None or c.stream.members else 0 for c in behind
        )
        return min(starts, default=None)

    def assign(self, partition: Partition, position: int, commit: Commit | None) -> None:
        note = read_note(commit)
        seen = {counter: note.get(counter.tags[partition.topic], 0) for counter in self._counters[partition.topic]}
        through = {each.name: each.complete_through(time) for c, time in seen.items() for each in c.cutoffs.values()}
        # Where a member is marked complete, it may be published. Its late events must stay late for its merges too.
        merges = [counter for counter in seen if counter.stream.members]
        for merge in merges:
            alongside = [each for each in merges if each is merge or each.tags[partition.topic] in note]
            for member, marked in merge.history.members_through(*partition, merge.period.reading).items():
                names = {member, *(each.cutoffs[member].name for each in alongside if member in each.cutoffs)}
                through |= {name: max(through[name], marked) for name in names & through.keys()}
        counted = {c.stream.name: commit.offset for c in seen if commit and c.tags[partition.topic] in note}
        self._progress[partition] = Progress(position, through, seen=min(seen.values()), counted=counted)

    def heed_overflows(self) -> None:
        """Those that have come into the histories."""
        found = lives(self._config, self._histories, is_deployed=True)
        for counter in self._all:
            counter.overflow = min(counter.overflow, found[counter.stream.name].overflow)
            counter.stop_at(counter.cutoff.last)

    def days_were_agreed(self) -> None:
        self.next_probe.cache_clear()
        found = lives(self._config, self._histories, is_deployed=True)
        for counter in self._all:
            counter.stop_at(found[counter.stream.name].last)

    def covered(self, partition: Partition) -> int:
        """No record may be consumed from this offset on, until a later probe has been observed."""
        return self._progress[partition].covered if partition in self._progress else 0

    def consume(self, partition: Partition, records: Sequence[Record], position: int) -> None:
        """Takes the records before `position`. If this raises SchemasNeeded, it has taken none."""
        self._take(partition, self._readers[partition.topic].select(records), position)

    def tally_rows(self, partition: Partition, offsets: Ints, rows: Sequence[object]) -> Selections:
        """Tallies and rejects a file's rows as the records at those offsets. Their ids are for `consume_selected`."""
        selections = self._readers[partition.topic].select_rows(offsets, rows)
        self._count(partition, selections, only_tallies=True)
        return selections

    def consume_selected(self, partition: Partition, selections: Selections) -> None:
        """For some of the topic's queries. It stays at its position."""
        self._count(partition, selections)

    def queries(self) -> Counter[tuple[str, Query]]:
        """How many streams ask each of a topic."""
        return Counter((topic, each.query) for topic, inputs in self._inputs.items() for _, each in inputs)

    def consume_batches(self, partition: Partition, batches: Sequence[RecordBatch], end: int) -> Iterator[int]:
        """As `consume`, some records at a time. Gives the position after each step."""
        first = self._progress[partition].position
        for selections, position in self._readers[partition.topic].read(batches, first, str(partition)):
            self._take(partition, selections, position)
            yield position
        self._take(partition, {}, end)
        yield end

    def _take(self, partition: Partition, selections: Selections, position: int) -> None:
        assert position <= self.covered(partition)
        if selections:
            self._count(partition, selections, position)
        self._progress[partition].position = position
        self._advance(partition)

    def commit(self, partition: Partition) -> Commit:
        """What it has counted of a partition, once a checkpoint has delivered it."""
        progress, tags = self._progress[partition], (c.tags[partition.topic] for c in self._counters[partition.topic])
        return Commit(progress.position, write_note(progress.seen, tags))

    def restart(self, partition: Partition, position: int) -> None:
        """The log has changed under the reader, so the probes mean nothing."""
        self._progress[partition].position = position
        self._progress[partition].probes.clear()
        self._progress[partition].counted.clear()

    def _count(
        self, partition: Partition, selections: Selections, end: int = 2**63, only_tallies: bool = False
    ) -> None:
        rejections: dict[int, tuple[Record, str, list[Stream]]] = {}
        progress = self._progress[partition]
        for counter, each in self._inputs[partition.topic]:
            selection = selections.get(each.query)
            if selection is None or end <= progress.counted.get(counter.stream.name, 0):
                continue
            for record, reason in counter.count(each, selection, progress, only_tallies):
                rejections.setdefault(record.offset, (record, reason, []))[2].append(counter.stream)
                self.reasons[counter.stream.name, reason] += 1
        for offset in sorted(set(rejections).difference(*(each.withheld for each in selections.values()))):
            self._reject(partition, *rejections[offset])
        if sum(writer.waiting_bytes for writer in self._writers) > _MAX_WAITING_BYTES:
            for writer in self._writers:
                writer.fold()

    def _reject(self, where: Partition, record: Record, reason: str, streams: list[Stream]) -> None:
        offset, value = record.offset, record.value
        entry = Rejected(
            version=max(stream.version for stream in streams),
            topic=where.topic,
            partition=where.partition,
            offset=offset,
            streams=[stream.name for stream in streams],
            reason=reason,
            value=value and value[:_MAX_REJECTED_VALUE],
        )
        key = f"{where.topic}/{where.partition}/{offset}".encode()
        self._rejected.append(Outgoing(self._topics.rejected, 0, key, msgspec.json.encode(entry)))

    def _next_probe(self, seen: int) -> int:
        """The first time after `seen` at which a pane's grace ends."""
        ends = ((c.cutoff.complete_through(seen), c.cutoff) for c in self._all)
        return min((c.schedule.pane_end(end) + c.grace for end, c in ends if end < c.last), default=LAST_TIME)

    def observe(self, partition: Partition, probe: Probe) -> None:
        if partition in self._progress:
            self._progress[partition].expect(probe)
            self._advance(partition)

    def _advance(self, partition: Partition) -> None:
        """Only the clock and the offsets complete a pane. No event's time can."""
        topic, progress = partition.topic, self._progress[partition]
        if not progress.catch_up() or progress.seen < progress.due:
            return
        progress.due = self.next_probe(progress.seen)
        # A snapshot needs every partition, so a checkpoint before the slowest is complete would only delay it.
        slowest = min(p.seen if p.reached else 0 for where, p in self._progress.items() if where.topic == topic)
        for counter in self._counters[topic]:
            for each in counter.cutoffs.values():
                progress.through[each.name] = max(progress.through[each.name], each.complete_through(progress.seen))
            complete = counter.cutoff.complete_through(slowest)
            if complete > self._complete.get((counter, topic), counter.schedule.origin):
                self._complete[counter, topic], self._newly_complete = complete, True

    def is_due(self, now: int) -> bool:
        return self._newly_complete or self.is_full() or abs(now - self._checkpointed) >= self._pause

    def is_full(self) -> bool:
        return len(self._rejected) >= _MAX_WAITING_REJECTED or self._shard_bytes() > _MAX_SHARD_BYTES

    def _shard_bytes(self) -> int:
        return sum(writer.folded_bytes for writer in self._writers)

    def checkpoint(self, now: int) -> Checkpoint:
        """1. Shards and rejected events. 2. The marks that vouch for them, the merges' first. 3. The offsets."""
        self._checkpointed, self._pause, self._newly_complete = now, _CHECKPOINT_EVERY, False
        # 1.
        contents, self._rejected = self._rejected, []
        for counter in self._all:
            throughs = [p.through[name] for p in self._progress.values() if (name := counter.stream.name) in p.through]
            for writer in counter.writers.values():
                shards = writer.take_changed(through=min(throughs, default=counter.cutoff.last))
                contents += [entry_record(self._topics, shard) for shard in shards]
                self._pause += _PAUSE_A_SHARD * len(shards)
        contents += [entry_record(self._topics, each) for each in self._overflows()]
        if self._shard_bytes() > _MAX_SHARD_BYTES:
            for writer in self._writers:
                writer.start_afresh()
        # 2.
        merges, streams = ([c for c in self._all if bool(c.stream.members) == is_merge] for is_merge in (True, False))
        marks = [
            [entry_record(self._topics, mark) for c in some for mark in self._marks(c)] for some in (merges, streams)
        ]
        # 3.
        return Checkpoint([contents, *marks], {where: self.commit(where) for where in self._progress})

    def _overflows(self) -> Iterator[Overflow]:
        """A stream stops where its writer began to drop ids, and its merges with it. No mark passes that."""
        for counter in self._all:
            stream, at = counter.stream, min((each.overflow for each in counter.writers.values()), default=LAST_TIME)
            if at < counter.overflow and stream.max_ids:
                log.error("%s", explanation(stream, at))
                yield Overflow(
                    version=stream.version,
                    stream=stream.name,
                    token=unique_name(),
                    at=at,
                    max_ids=stream.max_ids,
                )
                for each in (each for each in self._all if each is counter or stream.name in each.cutoffs):
                    each.overflow = min(each.overflow, at)
                    each.stop_at(each.cutoff.last)
                    for progress in self._progress.values():
                        names = {cutoff.name for cutoff in each.cutoffs.values()} & progress.through.keys()
                        progress.through |= {
                            name: min(progress.through[name], max(at, each.schedule.origin)) for name in names
                        }

    def _marks(self, counter: StreamCounter) -> list[Watermark]:
        stream, topics, alike = counter.stream, counter.stream.topics, defaultdict(list)
        for (topic, number), progress in sorted(self._progress.items()):
            if topic in topics and progress.reached:
                throughs = tuple(progress.through[each.name] for each in counter.cutoffs.values())
                if throughs != progress.marked.get(stream.name, (counter.schedule.origin,) * len(throughs)):
                    progress.marked[stream.name] = throughs
                    alike[topics.index(topic), throughs, progress.reached.partitions].append(number)
        mark = partial(Watermark, version=stream.version, stream=stream.name, writer=self._writer)
        mark = partial(mark, reading=counter.period.reading, revision=counter.period.revision)
        return [
            mark(
                topic=topic,
                through=own,
                members=tuple(rest) if set(rest) - {own} else (),
                partitions=tuple(numbers),
                of=count,
            )
            for (topic, (own, *rest), count), numbers in alike.items()
        ]
