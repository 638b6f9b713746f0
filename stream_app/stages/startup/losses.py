"""From which time a partition still holds every event, as far as its first records and its offsets tell."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from korsketch import KorsketchError

from ...arrays import Ints
from ...config.model import Config, Stream
from ...inputs.events.record import Record
from ...inputs.events.registry import RegistryAway
from ...inputs.events.schemas import Schemas
from ...records.commits import Partition
from ...windows.times import HOUR
from ..logs import EARLIEST, LATEST, Away, Log
from ..trial.sample import times_of

_EDGE = 50  # records at each end of a partition
_HEAD = 3000  # records from whose disorder that of the lost ones is judged


class InputTopic:
    """What a topic held when it was first asked."""

    def __init__(self, log: Log, config: Config, topic: str) -> None:
        self._log, self._config, self.topic = log, config, topic
        self._schemas = Schemas(bool(config.registry)).of(topic)
        self.partitions = log.partitions([topic])
        starts, ends = (log.offsets(dict.fromkeys(self.partitions, edge)) for edge in (EARLIEST, LATEST))
        self.offsets = {each: range(starts[each], ends[each]) for each in self.partitions}
        self._compacted: dict[tuple[Partition, int], int] = {}
        self._loaded: dict[tuple[Partition, object], int] = {}

    def _edge(self, part: slice) -> dict[Partition, list[Record]]:
        return self._log.sample({each: offsets[part] for each, offsets in self.offsets.items() if offsets}, _EDGE)

    @cached_property
    def _heads(self) -> dict[Partition, list[Record]]:
        """A partition's first offsets may be aborted or compacted away, and reading may run out of time."""
        heads = self._edge(slice(_EDGE))
        for each in [each for each, records in heads.items() if not records]:
            heads |= self._log.sample({each: self.offsets[each]}, _EDGE)
        return heads

    def _times(self, stream: Stream, records: Sequence[Record]) -> tuple[Ints, bool]:
        """The events' own times, and whether most are long before their records' timestamps."""
        try:
            times, stamps = times_of(self._config, stream, records, self._schemas)
        except RegistryAway as error:
            raise Away(f"the schema registry does not answer ({error}); check its url and login") from None
        return times, bool(len(times) and np.median(stamps - times) > HOUR)

    def retained_from(self, stream: Stream, where: Partition, since: int) -> int:
        """A partition that has a record from before `since` has lost nothing after that."""
        if where not in self.offsets or not self.offsets[where].start:
            return 0
        first = head[0].timestamp if (head := self._heads.get(where)) else self._expired_before
        if first < since:
            return first
        if not (head and stream.source.time.path):
            return first + 1
        if (key := (where, (stream.source.time, stream.source.events, stream.source.decoding))) not in self._loaded:
            self._loaded[key] = self._latest_lost(stream, where, first)
        return self._loaded[key] + 1

    def _latest_lost(self, stream: Stream, where: Partition, first: int) -> int:
        """No lost event is later than its record. History that was loaded in order ends where the rest begins."""
        if not self._times(stream, self._heads[where])[1]:
            return first
        times = self._times(stream, self._log.sample({where: self.offsets[where]}, _HEAD)[where])[0]
        if not len(times):
            return first
        disorder = int((np.maximum.accumulate(times) - times).max())
        return min(first, int(times[0]) + 2 * disorder)

    @cached_property
    def _expired_before(self) -> int:
        """For a partition with nothing left. If others have older records, it has only been idle."""
        others, now = [head[0].timestamp for head in self._heads.values() if head], self._log.now()
        retention = self._log.retention(self.topic)
        return now - retention if others and retention and min(others) <= now - retention else now

    def uncompacted_from(self, where: Partition, since: int) -> int:
        if (where, since) not in self._compacted:
            self._compacted[where, since] = self._log.compacted_until(where, since)
        return self._compacted[where, since]

    def oldest_event(self, stream: Stream) -> int | None:
        """By the ends alone. None if there is no record, and 0 for loaded history, which may be in any order."""
        edges = [records for some in (self._heads, self._tails) for records in some.values() if records]
        if not edges:
            return None
        if not stream.source.time.path:
            return min(record.timestamp for records in edges for record in records)
        try:
            found = [self._times(stream, records) for records in edges]
        except KorsketchError:
            return 0
        if any(is_loaded for _, is_loaded in found):
            return 0
        return min((int(times.min()) for times, _ in found if len(times)), default=0)

    @cached_property
    def _tails(self) -> dict[Partition, list[Record]]:
        return self._edge(slice(-_EDGE, None))


class InputTopics(dict[str, InputTopic]):
    """Each is looked at once it is asked for."""

    def __init__(self, log: Log, config: Config) -> None:
        self._log, self._config = log, config

    def __missing__(self, topic: str) -> InputTopic:
        return self.setdefault(topic, InputTopic(self._log, self._config, topic))
