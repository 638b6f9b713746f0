"""The snapshot stage: one partition of the private log in; drafts, releases and deletions out.

Lemma: however many copies run, crash or wake late, each snapshot is published with one noise.
Precondition: a copy reads the log from its start, and acts only when it knows all that the log held at some end.
Proof. Only a snapshot's first draft in the log is published. A draft is deleted only after a Done that
covers it, and a Done only after a later Done. So a reader at the end has either seen every draft of a
snapshot, and agrees on the first, or has seen a Done that covers it, and leaves it alone.

A snapshot is drafted only once the first draft of the one before it in its window, or its Done, has been read back.
It takes over that one's draws and way of reading ids. So no draw is made twice, a window has one way of reading, and
each snapshot sees every shard that the one before saw.

With cohorts a window follows the one before in the same way, and takes over the windows that earlier drafts sealed. A
running match takes over the release that its window's first draft sealed.

A share is published only once its round has been claimed, and won. Rounds are claimed one at a time, so that a stream
that loses one has not taken later ones from the winner.

A stream's state is deleted only when the log says that it is over. If it goes on after all, its note voids
the marks from before, so no snapshot is drafted from shards that are gone.
"""

import heapq
import logging
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

from korsketch import KorsketchError

from ...config.model import Config, Stream
from ...outputs.base import HashOutput, Output
from ...records.claims import Claim, deployment_of
from ...records.outgoing import Outgoing, Steps
from ...records.shards import (
    START_AGAIN,
    AnyEntry,
    Done,
    Draft,
    Ending,
    Note,
    Overflow,
    Registration,
    entry_record,
    read_entry,
    shard_partition,
    unique_name,
)
from ...records.sketches import Span
from ...windows.times import LAST_TIME, SECOND, rfc3339
from ..agreements.life import Life, life_of
from ..agreements.overflows import explanation
from .claims import ClaimBoard
from .due import DueSnapshot, PastBound
from .hashes import Reread
from .large import LargeDrafts
from .ledger import Ledger
from .shelf import ReleaseShelf

log = logging.getLogger(__name__)
_MAX_DRAFT_BYTES = 2**20  # drafted and not yet published, so that a backfill needs little memory
_LEAST_DRAFT_BYTES = 2**13  # a count is short, and still takes time to make
_LIVE = 600 * SECOND  # a stream that is further behind its input is a backfill
_READ_AHEAD = 2**24  # bytes of hashes, so that a shuffled backfill is not read through once for each window


@dataclass
class _Task:
    ledger: Ledger
    stream: Stream | None
    output: Output | None  # None if this worker's file lacks what a draft needs
    drafted: int = 0
    published: int = 0
    has_lost: bool = False
    has_overflowed: bool = False

    def span(self, as_of: int) -> Span:
        return Span(*self.ledger.schedule.window_of(as_of), as_of)

    def latest(self, *times: int) -> int:
        return max(self.published, self.ledger.done, *times)

    @property
    def life(self) -> Life:
        return life_of(self.ledger.history, self.stream)


class Snapshots:
    """Takes each stream's settings from its registration, so it serves streams that its own file lacks."""

    def __init__(
        self,
        config: Config,
        board: ClaimBoard | None = None,
        shelf: ReleaseShelf | None = None,
        reread: Reread | None = None,
        large: LargeDrafts | None = None,
    ) -> None:
        self._reread, self._large = reread, large
        # Reasons to act again with no new record: a draft is under way; or its hashes could not be read.
        self.is_busy = self.lacks_records = False
        self._config, self.board, self.shelf = config, board or ClaimBoard(config), shelf or ReleaseShelf(config)
        self.past_bound: dict[str, PastBound] = {}  # of each stream's latest draft here
        self.worst_past: dict[str, PastBound] = {}  # since its owner last emptied it
        self._writer = unique_name()
        self._tasks: dict[str, _Task] = {}

    @property
    def ledgers(self) -> dict[str, Ledger]:
        return {name: task.ledger for name, task in self._tasks.items()}

    def read(self, key: bytes, value: bytes | None, time: int = 0, offset: int | None = None) -> None:
        if value is None:
            if task := self._tasks.get(key.partition(b"/")[0].decode(errors="replace")):
                task.ledger.garbage.discard(key)
                task.ledger.hashes.discard(key)
            return
        entry = read_entry(value)
        if entry.stream in self._tasks:
            self._tasks[entry.stream].ledger.read(key, entry, time, offset if self._reread else None)
        elif isinstance(entry, Registration):
            stream, ledger = self._config.all_streams.get(entry.stream), Ledger(entry)
            self._tasks[entry.stream] = _Task(ledger, stream, ledger.output.beside(stream.output if stream else None))
        else:
            raise KorsketchError(
                f"{self._config.topics.shards} has lost the history of the stream {entry.stream}, so a window "
                f"could be released twice; {START_AGAIN}"
            )

    def act(self, seconds: float = math.inf) -> Steps:
        """1. Claim and publish first drafts. 2. Record them as done, skip or draft what is next, and tidy up.

        After so many seconds, it stops drafting once it has a draft. Reading that back brings on the next.
        """
        releases, private = list[Outgoing](), list[Outgoing]()
        for name, task in self._tasks.items():
            # 1.
            before = task.published
            self._publish(task, releases, private)
            if task.published > before:
                done = task.ledger.first_drafts[task.published].done()
                private.append(entry_record(self._config.topics, done))
            # 2.
            private += [entry_record(self._config.topics, entry) for entry in self._skip(task) or self._end(task)]
            topic, partition = self._config.topics.shards, shard_partition(name)
            private += [Outgoing(topic, partition, key, None) for key in sorted(task.ledger.garbage)]
            task.ledger.garbage.clear()
        return [releases, private + self._drafts(time.monotonic() + seconds)]

    def _skip(self, task: _Task) -> list[AnyEntry]:
        """Leaves out the gap that comes next. The note comes first, as the skip replaces the last Done."""
        ledger, history = task.ledger, task.ledger.history
        as_of = ledger.schedule.next_snapshot(ledger.done)
        gap, is_idle = history.gap_at(as_of), max(task.published, task.drafted) <= ledger.done
        if not gap or not is_idle or as_of in ledger.first_drafts or not task.life.allows(as_of):
            return []
        task.published, first = gap.through, ledger.registration
        skip = Done(version=first.version, stream=first.stream, as_of=gap.through, is_skip=True)
        return [first.noting(Note(drafted=history.drafted)), skip]

    def _end(self, task: _Task) -> list[AnyEntry]:
        """Deletes the state of a stream that is over, and whatever a straggler adds. Its Done lets go of it first."""
        if not task.life.is_over:
            return []
        if self._large:
            self._large.drop(task.ledger.registration.stream)
        if done := task.ledger.clean_done():
            return [done]
        task.ledger.purge()
        task.drafted = 0  # a draft past its ending is deleted too, and must hold up no other stream
        return []

    def _publish(self, task: _Task, public: list[Outgoing], private: list[Outgoing]) -> None:
        ledger, first = task.ledger, task.ledger.registration
        while ledger.first_drafts and not task.has_lost:
            as_of = ledger.schedule.next_snapshot(task.latest())
            if as_of not in ledger.first_drafts or not task.life.allows(as_of):
                break
            if first.alliance and not self._has_round(task, as_of, public, private):
                break
            key = task.span(as_of).key(first.stream, last=first.partner or "")
            public.append(Outgoing(self._config.topics.sketches, 0, key, ledger.first_drafts[as_of].record.encode()))
            task.published = as_of

    def _has_round(self, task: _Task, as_of: int, public: list[Outgoing], private: list[Outgoing]) -> bool:
        first, board, span = task.ledger.registration, self.board, task.span(as_of)
        if not (task.output and task.stream and (member := task.stream.membership)):
            return False
        claim = Claim(member.terms, member.partner, first.stream, span, deployment_of(first.token))
        if not (was_written := board.is_written(key := claim.key(self._writer))):
            board.unread.add(key)
            public.append(Outgoing(self._config.topics.sketches, 0, key, claim.signed(member.key).to_json().encode()))
        verdict = board.verdict(claim, key, task.ledger.first_drafts[as_of].record, task.life)
        if verdict and verdict.rival:
            ending = Ending(
                version=2, stream=first.stream, token=unique_name(), at=span.window_start, rival=verdict.rival
            )
            private.append(entry_record(self._config.topics, ending))
            task.has_lost = True
        elif verdict or (board.is_blind and was_written and not first.rules):
            board.forget(first.stream, key, as_of, first.pane)
            return True
        return False

    def _turn(self, name: str, after: int) -> tuple[bool, int, str]:
        """Streams that are up to date first. Then the oldest, so that the releases of a merge stand close together."""
        history = self._tasks[name].ledger.history
        as_of = history.schedule.next_snapshot(after)
        return history.marked - as_of > _LIVE, as_of, name

    def _drafts(self, deadline: float) -> list[Outgoing]:
        waiting = {name: task for name, task in self._tasks.items() if task.drafted > task.latest()}
        if any(task.drafted not in task.ledger.first_drafts for task in waiting.values()):
            return []
        drafts, room = list[Outgoing](), _MAX_DRAFT_BYTES
        self.is_busy = self.lacks_records = False
        ready = sorted(self._turn(name, task.latest()) for name, task in self._tasks.items() if name not in waiting)
        while ready and room > 0 and not (drafts and time.monotonic() > deadline):
            _, as_of, name = heapq.heappop(ready)
            entries = self._draft(self._tasks[name], as_of, deadline)
            drafts += [entry_record(self._config.topics, entry) for entry in entries]
            if entries and isinstance(draft := entries[-1], Draft):
                room -= max(len(draft.record), _LEAST_DRAFT_BYTES)
                heapq.heappush(ready, self._turn(name, as_of))
        return drafts

    def _draft(self, task: _Task, as_of: int, deadline: float) -> list[AnyEntry]:
        """The draft comes last, after what it refers to."""
        ledger, span, number = task.ledger, task.span(as_of), task.ledger.schedule.place(as_of)[0]
        name, previous = ledger.registration.stream, task.latest(task.drafted)
        self.shelf.wanted.pop(name, None)
        follows = number > 1 or (ledger.registration.cohorts > 0 and previous > ledger.schedule.origin)
        before = ledger.handover(previous) if follows else None
        reading = before.reading if before and number > 1 else ledger.history.reading_of(span.window_start)
        if task.output is None or task.has_overflowed or (follows and not before):
            return []
        if ledger.missing(as_of, reading) or not task.life.allows(as_of) or ledger.history.gap_at(as_of):
            return []
        if not self._recall(ledger, as_of, deadline):
            return []
        # No id may leave a running count. So if the filters changed under its first snapshots, it keeps what they had.
        revision = ledger.history.revision_of(as_of - 1)
        revision = 0 if before and number > 1 and before.revision != revision else revision
        due = DueSnapshot(ledger, self.shelf, span, reading, revision, before)
        last = task.stream.last_snapshot(ledger.schedule) if task.stream else LAST_TIME
        work = partial(due.drafted, task.output, self._writer, last)
        if (drafted := self._large.result(due, work) if self._large else work()) is None:
            self.is_busy = True
            return []
        if drafted.has_overflowed:
            return self._overflow(task, as_of)
        if drafted.entries:
            task.drafted = as_of
        if past := drafted.past_bound:
            self.past_bound[name] = past
            self.worst_past[name] = max(past, self.worst_past.get(name, past), key=lambda each: each.widths)
        return drafted.entries

    def _recall(self, ledger: Ledger, as_of: int, deadline: float) -> bool:
        """Whether the ledger now holds all of a snapshot's hashes."""
        if self._reread is None:
            return True
        size = ledger.hashes.put_off_bytes(as_of)
        if size and self.is_busy and (size > _READ_AHEAD or time.monotonic() > deadline):
            return False  # behind another stream, or every stream's window would be in memory at once
        for _ in ledger.hashes.recall(as_of, self._reread, _READ_AHEAD // len(self._tasks)):
            if time.monotonic() > deadline:
                self.is_busy = True
                return False
        if not ledger.hashes.holds(as_of):
            self.lacks_records = True  # Kafka is away, or the log's next records say that the snapshot is done
        return ledger.hashes.holds(as_of)

    def _overflow(self, task: _Task, as_of: int) -> list[AnyEntry]:
        first, at = task.ledger.registration, task.ledger.schedule.step_start(as_of - 1)
        assert task.stream and isinstance(task.output, HashOutput)
        most = task.output.max_ids
        log.error("%s", explanation(task.stream, at))
        task.has_overflowed = True
        if (at, most) in task.ledger.history.overflows:
            return []
        return [Overflow(version=first.version, stream=first.stream, token=unique_name(), at=at, max_ids=most)]

    def lives(self) -> dict[str, Life]:
        return {name: task.life for name, task in self._tasks.items()}

    def waits(self) -> Iterator[tuple[str, int, str]]:
        """Each stream whose next snapshot is complete in part, or cannot be made here, and why."""
        for name, task in self._tasks.items():
            ledger, as_of = task.ledger, task.ledger.schedule.next_snapshot(task.ledger.done)
            missing = ledger.missing(as_of, ledger.history.reading_of(task.span(as_of).window_start))
            if not task.life.allows(as_of):
                continue
            is_claiming = as_of in ledger.first_drafts and task.output and ledger.registration.alliance
            if task.stream and task.life.overflow < as_of:
                yield name, as_of, "a higher max_ids, as a window has more ids than that"
            elif self.board.is_blind and (is_claiming or name in self.shelf.wanted):
                yield name, as_of, f"the right to read {self._config.topics.sketches}; grant the snapshot role Read"
            elif name in self.shelf.wanted:
                yield name, as_of, f"the release of its match_stream as of {rfc3339(as_of)}, until match_wait is over"
            elif not missing and task.output is None:
                yield name, as_of, f"{ledger.output.file_needs}; give every snapshot worker this stream, and its files"
            elif missing and ledger.missing(as_of) != dict.fromkeys(ledger.registration.topics):
                topic, some = next(iter(missing.items()))
                what = f"partitions {sorted(some)[:10]} of {topic}" if some else topic
                yield name, as_of, f"{what}; check the lag, and that every ingest worker has this stream"
