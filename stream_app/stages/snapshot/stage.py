"""The snapshot stage: one partition of the private log in; drafts, releases and deletions out.

Claim: however many copies run, crash or wake late, each snapshot is published with one noise.
Precondition: a copy reads the log from its start, and acts only at a moment when it has read to its end.
Proof. Only a snapshot's first draft in the log is published. A draft is deleted only after a Done that
covers it, and a Done only after a later Done. So a reader at the end has either seen every draft of a
snapshot, and agrees on the first, or has seen a Done that covers it, and leaves it alone.
"""

import hashlib
from dataclasses import dataclass

from korsketch import KorsketchError
from korsketch.internal import noised

from ...config.model import Config
from ...windows.times import LAST_TIME
from ..outgoing import Outgoing, Steps
from ..private import START_AGAIN, Done, Draft, Registration, entry_record, read_entry, shard_partition, unique_name
from ..public import Snapshot, Span
from .ledger import Ledger

_MAX_DRAFT_BYTES = 2**20  # drafted and not yet published, so that a backfill needs little memory


@dataclass
class _Task:
    ledger: Ledger
    last: int
    drafted: int = 0
    published: int = 0

    def span(self, as_of: int) -> Span:
        return Span(*self.ledger.schedule.window_of(as_of), as_of)

    def next_after(self, as_of: int) -> int:
        return max(as_of, self.ledger.done) + self.ledger.schedule.pane


class Snapshots:
    """Takes each stream's settings from its registration, so it serves streams that its own file lacks."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._writer = unique_name()
        self._tasks: dict[str, _Task] = {}

    @property
    def ledgers(self) -> dict[str, Ledger]:
        return {name: task.ledger for name, task in self._tasks.items()}

    def read(self, key: bytes, value: bytes | None) -> None:
        if value is None:
            if task := self._tasks.get(key.partition(b"/")[0].decode(errors="replace")):
                task.ledger.garbage.discard(key)
            return
        entry = read_entry(value)
        if entry.stream in self._tasks:
            self._tasks[entry.stream].ledger.read(key, entry)
        elif isinstance(entry, Registration):
            stream = self._config.streams.get(entry.stream)
            last = stream.last_snapshot(entry.schedule) if stream else LAST_TIME
            self._tasks[entry.stream] = _Task(Ledger(entry), last)
        else:
            raise KorsketchError(
                f"{self._config.topics.shards} has lost the history of the stream {entry.stream}, so a window "
                f"could be released twice; {START_AGAIN}"
            )

    def act(self) -> Steps:
        """1. Publish first drafts. 2. Outgoing them as done, draft what is complete, and delete the needless."""
        releases, private = [], []
        for name, task in self._tasks.items():
            # 1.
            if published := self._publish(name, task):
                releases += published
                private.append(entry_record(self._config.topics, Done(stream=name, as_of=task.published)))
            # 2.
            topic, partition = self._config.topics.shards, shard_partition(name)
            private += [Outgoing(topic, partition, key, None) for key in sorted(task.ledger.garbage)]
            task.ledger.garbage.clear()
        return [releases, private + self._drafts()]

    def _publish(self, name: str, task: _Task) -> list[Outgoing]:
        records = []
        while (as_of := task.next_after(task.published)) <= task.last and as_of in task.ledger.first_drafts:
            value = task.ledger.first_drafts[as_of].encode()
            records.append(Outgoing(self._config.topics.sketches, 0, task.span(as_of).key(name), value))
            task.published = as_of
        return records

    def _drafts(self) -> list[Outgoing]:
        """The oldest first, across streams, so that the releases of a merge stand close together."""
        if any(task.drafted > max(task.published, task.ledger.done) for task in self._tasks.values()):
            return []
        drafts, room, ready = [], _MAX_DRAFT_BYTES, dict(self._tasks)
        while ready and room > 0:
            name, task = min(ready.items(), key=lambda item: item[1].next_after(item[1].drafted))
            as_of = task.next_after(max(task.drafted, task.published))
            if as_of > task.last or not task.ledger.is_complete(as_of):
                del ready[name]
                continue
            draft = Draft(stream=name, as_of=as_of, writer=self._writer, record=self._noised(name, task, as_of))
            drafts.append(entry_record(self._config.topics, draft))
            task.drafted, room = as_of, room - len(draft.record)
        return drafts

    def _noised(self, name: str, task: _Task, as_of: int) -> str:
        first, span = task.ledger.registration, task.span(as_of)
        # Snapshots of one window share coins, and so their source.
        source = hashlib.sha256(f"{first.token}/{span.window_start}".encode()).hexdigest()[:32]
        raw = task.ledger.raw_sketch(as_of)
        release = noised(first.scheme, raw, first.epsilon, first.schedule.snapshots, source=source)
        return Snapshot(name, span, release).to_json()
