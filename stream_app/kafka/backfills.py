"""Whether a topic still has, and already has, the past that a new stream is about to publish for good."""

import time
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from korsketch import KorsketchError

from ..config.model import Config, Stream
from ..inputs.events.record import Record
from ..inputs.events.registry import RegistryAway
from ..inputs.events.schemas import Schemas
from ..records.commits import Partition
from ..stages.agreements.history import StreamHistory
from ..windows.schedule import Schedule
from ..windows.times import HOUR, SECOND, now, rfc3339
from .cluster import EARLIEST, LATEST, Cluster
from .errors import AccessRefused, KafkaAway
from .recent_events import read_ranges, sample_of

_EDGE = 50  # records at each end of a partition
_SCAN_SECONDS = 5


class Doubt(NamedTuple):
    stream: str
    text: str
    is_refusal: bool = False
    is_urgent: bool = False


def look_back(
    cluster: Cluster, config: Config, new: Sequence[Stream], histories: Mapping[str, StreamHistory]
) -> Iterator[Doubt]:
    past = [stream for stream in new if not stream.members and histories[stream.name].schedule.origin < now()]
    counts = cluster.partition_counts({topic for stream in past for topic in stream.topics}) if past else {}
    logs = {topic: _Log(cluster, config, topic, count) for topic, count in counts.items()}
    for stream in past:
        for log in (logs[topic] for topic in stream.topics if topic in logs):
            yield from _doubts(stream, histories[stream.name].schedule, log)


def whole_from(cluster: Cluster, config: Config, stream: Stream, since: int) -> int:
    """The time from which its topics have lost nothing; at most `since`, if they have all from then."""
    logs = [_Log(cluster, config, topic, count) for topic, count in cluster.partition_counts(stream.topics).items()]
    readers = [(log, each) for log in logs for each in stream.members or [stream] if log.topic in each.topics]
    return max((max(log.retained_from(each, since), log.uncompacted_from(since)) for log, each in readers), default=0)


def _doubts(stream: Stream, schedule: Schedule, log: "_Log") -> Iterator[Doubt]:
    first_end = schedule.window(0)[1]
    whole, cause = max(
        (log.retained_from(stream, schedule.origin), "retention"), (log.uncompacted_from(schedule.origin), "compaction")
    )
    if whole > schedule.origin:
        lost = f"{log.topic} has lost records to {cause}, and is whole only from {rfc3339(whole + SECOND - 1)}"
        cure = f"set start to {rfc3339(schedule.next_window_start(whole - 1))}"
        if stream.start is None:
            yield Doubt(stream.name, f"{lost}, so the first window's figure may be low; {cure} to leave it out")
        elif not stream.allows_gaps:
            text = f"{lost}, so the figures before that would be low; {cure} or later, or allow_gaps = true"
            yield Doubt(stream.name, text, is_refusal=True)
    elif stream.start is not None and first_end + stream.grace <= now():
        oldest = log.oldest_event(stream)
        if oldest is None or oldest >= first_end:
            lack = "is empty" if oldest is None else f"seems to have no event from before {rfc3339(oldest)}"
            text = f"{log.topic} {lack}, so a worker publishes past windows as 0, for good; load any history first"
            yield Doubt(stream.name, text, is_urgent=oldest is None)


class _Log:
    """The ends of a topic's partitions."""

    def __init__(self, cluster: Cluster, config: Config, topic: str, count: int) -> None:
        self._cluster, self._config, self.topic = cluster, config, topic
        self._schemas = Schemas(bool(config.registry)).of(topic)
        partitions = [Partition(topic, number) for number in range(count)]
        starts, ends = (cluster.offsets(dict.fromkeys(partitions, edge)) for edge in (EARLIEST, LATEST))
        self._offsets = {each: range(starts[each], ends[each]) for each in partitions}
        self._gaps: dict[int, int] = {}

    def _edge(self, part: slice) -> dict[Partition, list[Record]]:
        return read_ranges(self._cluster, {each: offsets[part] for each, offsets in self._offsets.items() if offsets})

    @cached_property
    def _heads(self) -> dict[Partition, list[Record]]:
        """A partition's first offsets may be aborted or compacted away, and reading may run out of time."""
        heads = self._edge(slice(_EDGE))
        for each in [each for each, records in heads.items() if not records]:
            heads |= read_ranges(self._cluster, {each: self._offsets[each]}, enough=_EDGE)
        return heads

    @cached_property
    def _tails(self) -> dict[Partition, list[Record]]:
        return self._edge(slice(-_EDGE, None))

    def _loaded_times(self, stream: Stream, records: Sequence[Record]) -> list[int]:
        """The events' own times, if they are history that was loaded later. A few late events are not."""
        if not (records and stream.source.time.path):
            return []
        try:
            times, stamps = sample_of(self._config, stream, records, self._schemas).times()
        except RegistryAway as error:
            raise KafkaAway(f"the schema registry does not answer ({error}); check its url and login") from None
        return times.tolist() if len(times) and np.median(stamps - times) > HOUR else []

    def retained_from(self, stream: Stream, origin: int) -> int:
        """A partition that has a record from before the origin has lost nothing since."""
        found = [0]
        for each in (each for each, offsets in self._offsets.items() if offsets.start):
            first = head[0].timestamp if (head := self._heads.get(each)) else self._expired_before()
            found.append(first if first < origin else min(self._loaded_times(stream, head or ()), default=first) + 1)
        return max(found)

    def _expired_before(self) -> int:
        """For a partition with nothing left. If others have older records, it has only been idle."""
        others = [head[0].timestamp for head in self._heads.values() if head]
        retention = int(self._settings.get("retention.ms") or -1)
        has_only_aged = others and retention > 0 and min(others) <= now() - retention
        return now() - retention if has_only_aged else now()

    @cached_property
    def _settings(self) -> dict[str, str]:
        try:
            return self._cluster.topic_settings(self.topic)[1]
        except AccessRefused:
            return {}

    def uncompacted_from(self, origin: int) -> int:
        """Compaction leaves gaps in the offsets. The time after the last that a short scan finds, or 0."""
        if "compact" not in self._settings.get("cleanup.policy", "compact"):
            return 0
        if origin not in self._gaps:
            self._gaps[origin] = self._last_gap(origin)
        return self._gaps[origin]

    def _last_gap(self, origin: int) -> int:
        found, deadline = 0, time.monotonic() + _SCAN_SECONDS
        firsts = self._cluster.offsets(dict.fromkeys(self._offsets, origin))
        positions = {each: max(first - 1, self._offsets[each].start) for each, first in firsts.items() if first >= 0}
        while time.monotonic() < deadline and (
            unread := {p: at for p, at in positions.items() if at < self._offsets[p].stop}
        ):
            for fetch in self._cluster.fetch(unread, committed=False):
                for batch in fetch.batches or ():
                    if batch.base_offset > positions[fetch.partition] or batch.size <= batch.last_offset_delta:
                        found = max(found, min(batch.max_timestamp, now()) + 1)
                    positions[fetch.partition] = batch.next_offset
        return found

    def oldest_event(self, stream: Stream) -> int | None:
        """By the ends alone. None if there is no record, and 0 for loaded history, which may be in any order."""
        edges = [records for some in (self._heads, self._tails) for records in some.values() if records]
        if not edges:
            return None
        oldest = min(record.timestamp for records in edges for record in records)
        try:
            if not stream.source.time.path:
                return oldest
            times = sample_of(
                self._config, stream, [each for records in edges for each in records], self._schemas
            ).times()[0]
            return (
                0 if any(self._loaded_times(stream, records) for records in edges) else min(times.tolist(), default=0)
            )
        except (RegistryAway, KorsketchError):
            return 0
