"""What start-up needs of the topics, and those topics in memory. `kafka.log` has them on a cluster."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Protocol

from korsketch import KorsketchError

from ..inputs.events.record import Record
from ..records.commits import Commit, Partition
from ..records.outgoing import Outgoing

EARLIEST, LATEST = -2, -1  # as in Kafka's protocol


class Away(KorsketchError):
    """A failure that may pass."""


class Log(Protocol):
    """Every call blocks, and may raise Away."""

    def now(self) -> int: ...

    def partitions(self, topics: Collection[str]) -> list[Partition]:
        """Of those topics that exist."""

    def offsets(self, wanted: Mapping[Partition, int]) -> dict[Partition, int]:
        """For each partition: EARLIEST, LATEST, or the first at a timestamp (−1 if there is none)."""

    def read(self, partition: Partition, position: int = 0) -> Iterator[Record]:
        """Every record from that offset to the end, of aborted transactions too."""

    def sample(self, ranges: Mapping[Partition, range], enough: int) -> dict[Partition, list[Record]]:
        """Up to so many committed records of each range, as far as a few seconds and megabytes reach."""

    def append(self, records: Iterable[Outgoing]) -> None: ...

    def commits(self, group: str, partitions: Collection[Partition]) -> dict[Partition, Commit]: ...

    def retention(self, topic: str) -> int | None:
        """None if it has no limit of age, or will not tell."""

    def compacted_until(self, partition: Partition, since: int) -> int:
        """The time after the last record from `since` on that compaction is seen to have removed, or 0."""


class MemoryLog:
    """Its clock stands at `time` until its owner moves it."""

    def __init__(self, time: int, partitions: Iterable[Partition]) -> None:
        self.time = time
        self.records: dict[Partition, list[Record]] = {each: [] for each in partitions}
        self.groups: dict[str, dict[Partition, Commit]] = defaultdict(dict)
        self._starts: dict[Partition, int] = defaultdict(int)
        self._ends: dict[Partition, int] = defaultdict(int)

    def now(self) -> int:
        return self.time

    def partitions(self, topics: Collection[str]) -> list[Partition]:
        return sorted(each for each in self.records if each.topic in topics)

    def offsets(self, wanted: Mapping[Partition, int]) -> dict[Partition, int]:
        return {where: self._offset(where, at) for where, at in wanted.items()}

    def _offset(self, where: Partition, at: int) -> int:
        if at < 0:
            return self._starts[where] if at == EARLIEST else self._ends[where]
        return next((record.offset for record in self.records[where] if record.timestamp >= at), -1)

    def read(self, partition: Partition, position: int = 0) -> Iterator[Record]:
        return iter([record for record in self.records[partition] if record.offset >= position])

    def sample(self, ranges: Mapping[Partition, range], enough: int) -> dict[Partition, list[Record]]:
        return {where: [r for r in self.records[where] if r.offset in some][:enough] for where, some in ranges.items()}

    def append(self, records: Iterable[Outgoing]) -> None:
        for topic, number, key, value in records:
            where = Partition(topic, number)
            self.records[where].append(Record(self._ends[where], self.time, value, key))
            self._ends[where] += 1

    def expire(self, partition: Partition, offset: int) -> None:
        """Drops the records before that offset, as retention does."""
        self.records[partition] = list(self.read(partition, offset))
        self._starts[partition] = max(self._starts[partition], offset)

    def commits(self, group: str, partitions: Collection[Partition]) -> dict[Partition, Commit]:
        return {where: commit for where, commit in self.groups[group].items() if where in partitions}

    def retention(self, topic: str) -> int | None:
        return None

    def compacted_until(self, partition: Partition, since: int) -> int:
        return 0
