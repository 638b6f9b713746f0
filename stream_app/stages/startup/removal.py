"""Ends streams for good, and deletes their private state.

Lemma: no snapshot of a removed stream is noised twice, by a worker of this release or an earlier one.
Proof. The ending comes first, so a draft that follows it is never published. One that precedes it is seen when the log
is read again, and a Done that covers it is written before it is deleted. The last Done itself is never deleted.
"""

from collections.abc import Collection

from msgspec.structs import replace

from korsketch import KorsketchError
from korsketch.internal import brief

from ...config.model import Config
from ...records.outgoing import Outgoing
from ...records.shards import Done, Ending, Note, entry_record, shard_partition, unique_name
from ..agreements.history import StreamHistory
from ..logs import Log
from .journal import Journal


def remove(log: Log, config: Config, names: Collection[str]) -> Journal:
    """1. Endings. 2. What was spent, and a Done that hands nothing on. 3. The rest goes. It may be run again."""
    journal = Journal(log, config.without(set(config.streams)))
    if log.partitions([config.topics.shards]):
        journal.read()
    for name in names:
        _check(config, journal, name)
    histories = [journal.histories[name] for name in dict.fromkeys(names)]
    # 1.
    journal.write(_ending(history) for history in histories if history.ends > history.drafted)
    # 2.
    for history in histories:
        first = history.registration
        journal.write([first.noting(Note(drafted=history.drafted, is_removed=True)), _last_done(journal, history)])
    # 3.
    for history in histories:
        name, kept = history.registration.stream, _last_done(journal, history)
        keys = journal.state[name] - {entry_record(config.topics, kept).key if kept else b""}
        log.append(Outgoing(config.topics.shards, shard_partition(name), key, None) for key in sorted(keys))
    journal.read()
    return journal


def _check(config: Config, journal: Journal, name: str) -> None:
    if name in config.streams or name in config.merges:
        raise KorsketchError(
            f"the file still has {name}; take it out, restart the workers with that file, and then remove it"
        )
    if name not in journal.histories:
        raise KorsketchError(
            f"the prefix {config.prefix} has never kept anything private for {brief(name)}; "
            "`korsketch status` lists the names"
        )


def _ending(history: StreamHistory) -> Ending:
    first = history.registration
    return Ending(version=max(first.version, 2), stream=first.stream, token=unique_name(), at=history.drafted)


def _last_done(journal: Journal, history: StreamHistory) -> Done | None:
    first, done = history.registration, journal.last_dones.get(history.registration.stream)
    if history.drafted > history.done:
        return Done(version=first.version, stream=first.stream, as_of=history.drafted)
    return replace(done, sums=(), seals=()) if done else None
